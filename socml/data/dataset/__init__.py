"""From a folder of files to labelled runs: the manifest, the labels and their checks."""
