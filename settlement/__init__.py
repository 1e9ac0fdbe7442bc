"""The tariff as pure functions: no I/O, no clock, no Faust. Internal to Trueup."""
