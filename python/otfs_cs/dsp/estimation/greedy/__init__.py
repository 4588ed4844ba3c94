"""The paper's estimators, which take one path after another and never move it again."""
