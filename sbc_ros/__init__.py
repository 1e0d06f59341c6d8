"""Controllers that keep a robot safe and its secrets deniable, with proof."""
