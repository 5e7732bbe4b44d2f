# A shared MLflow server.
uri: ${oc.env:MLFLOW_TRACKING_URI}
