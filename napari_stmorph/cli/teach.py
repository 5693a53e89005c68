"""Fit the model that judges findings to a folder of your reviewed results.

It reports, by leaving patients out, whether that helped. Select the new model with --model.

example:
  stmorph teach reviewed/ -o our_scanner.npz
"""

from napari_stmorph.teaching.command import add_arguments, run

__all__ = ["add_arguments", "run"]
