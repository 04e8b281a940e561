"""What `brittle.transient` still imports from here."""

from jaxrel.structures.quantity import von_mises as von_mises
