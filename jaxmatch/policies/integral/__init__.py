"""Rules for integral rates, built on matchings and whole flows.

Ties between maximum flows go by the numbering of types and bins, and they move the ratio.
"""
