# The best accuracy for a wait of minutes: every setting at its default
