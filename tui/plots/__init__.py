"""The app's plots. A `Chart` says what to show, `draw` puts one in characters, and a `PlotPanel` holds several."""
