"""The claims of Manshadi, Oveis Gharan and Saberi (2012), from their formulas and by simulation."""
