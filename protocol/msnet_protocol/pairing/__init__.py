"""The exchange between `msnet invite` and `msnet join`, which hands over a studio's key."""
