"""Strain energies and their derivatives. Knows no mesh."""
