"""Why MLflow's files could not be reached, when they are kept in a bucket."""

_S3_SETTINGS = "check the bucket, the AWS credentials and, unless it is Amazon's, MLFLOW_S3_ENDPOINT_URL"
_LIBRARIES = {
    "boto3": ("S3", "afplatform[s3]"),
    "botocore": ("S3", "afplatform[s3]"),
    "azure": ("Azure", "azure-storage-blob and azure-identity"),
    "google": ("Google Cloud", "google-cloud-storage"),
}


def storage_fault(error: BaseException) -> str | None:
    """The cause and remedy of an error of a storage library. MLflow lets these through as they are."""
    if isinstance(error, ImportError):
        library = (error.name or "").partition(".")[0]
        if library not in _LIBRARIES:
            return None
        service, package = _LIBRARIES[library]
        return f"its files are on {service}, which needs {error.name}; install {package}"
    if type(error).__module__ in ("boto3.exceptions", "botocore.exceptions", "botocore.errorfactory"):
        return f"its files on S3 cannot be reached ({error}); {_S3_SETTINGS}"
    return None
