"""From any solver's result to a `ModalModel` or a static stress."""
