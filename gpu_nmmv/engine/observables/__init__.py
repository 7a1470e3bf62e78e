"""Observables beyond the moments of m: functions of the state, called between strides."""
