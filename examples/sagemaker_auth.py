"""An `auth` hook that signs each request to a SageMaker endpoint. It needs botocore.

    asyncjunta check --data rows.csv --forbid sex --protocol csv --threshold 0.5 \\
      --url https://runtime.sagemaker.REGION.amazonaws.com/endpoints/NAME/invocations \\
      --auth sagemaker_auth:sign

The keys come from the environment and from nowhere else. `aws configure export-credentials
--format env` prints them for any profile.
"""

import os

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials


def sign(request):
    keys = Credentials(
        os.environ["AWS_ACCESS_KEY_ID"],
        os.environ["AWS_SECRET_ACCESS_KEY"],
        os.environ.get("AWS_SESSION_TOKEN"),
    )
    signed = AWSRequest(request.method, request.url, dict(request.headers), request.body)
    SigV4Auth(keys, "sagemaker", os.environ["AWS_REGION"]).add_auth(signed)
    return dict(signed.headers)
