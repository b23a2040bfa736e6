"""The calls that add fathers, family sizes, half-kin, partners and migration to rates."""
