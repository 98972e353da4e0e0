"""Pilots, power scaling, uplink and downlink."""
