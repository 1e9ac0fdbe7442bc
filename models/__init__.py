"""Events in and out, the registry, the market calendar and money. Internal to Trueup."""
