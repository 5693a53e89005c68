"""What the canvas shows: upright planes, panes side by side, the film and the overlays."""
