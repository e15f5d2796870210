"""The built-in policies: one file each, in folders by kind. `registry` names them."""
