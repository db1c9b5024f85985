# Copy to .github/workflows/retrain.yaml. A runner keeps nothing, so this needs
# - an MLflow server: the variable MLFLOW_TRACKING_URI, and its login in the secrets below;
# - a default DVC remote in .dvc/config: the secrets below suit S3;
# - a requirements.txt that pins socml and DVC's plugin for that remote, such as dvc-s3.
name: Retrain

on:
  schedule:
    - cron: "30 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: retrain
  cancel-in-progress: false

jobs:
  retrain:
    runs-on: ubuntu-latest
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: pip install -r requirements.txt
      - name: Recall earlier fits, so that only what changed is trained
        uses: actions/cache@v4
        with:
          path: |
            .dvc/cache
            .socml/cache
          key: socml-${{ hashFiles('data/raw.dvc', 'params.yaml', 'requirements.txt') }}
          restore-keys: socml-
      - name: Retrain
        env:
          MLFLOW_TRACKING_URI: ${{ vars.MLFLOW_TRACKING_URI }}
          MLFLOW_TRACKING_USERNAME: ${{ secrets.MLFLOW_TRACKING_USERNAME }}
          MLFLOW_TRACKING_PASSWORD: ${{ secrets.MLFLOW_TRACKING_PASSWORD }}
          AWS_ACCESS_KEY_ID: ${{ secrets.AWS_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.AWS_SECRET_ACCESS_KEY }}
        run: |
          : "${MLFLOW_TRACKING_URI:?is not set, so the models would be lost with the runner}"
          socml retrain
      - name: Show the summary
        if: always()
        run: if [ -f registry/retrain/latest.md ]; then cat registry/retrain/latest.md >> "$GITHUB_STEP_SUMMARY"; fi
