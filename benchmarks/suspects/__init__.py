"""How well `trueup suspects` finds planted and real faults. docs/suspects.md has the method."""
