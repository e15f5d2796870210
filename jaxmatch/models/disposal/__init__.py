"""Free disposal: a full bin may drop its lightest arrival for a heavier one."""
