"""Validates an OpenAPI document, and answers against it: check_openapi.py FILE

The file holds the document, and a list of pairs of a path in it and the answer to a GET.
"""

import json
import sys
from pathlib import Path

from openapi_schema_validator import OAS31Validator, oas31_format_checker
from openapi_spec_validator import OpenAPIV31SpecValidator

document, answers = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
OpenAPIV31SpecValidator(document).validate()
for path, answer in answers:
    content = document["paths"][path]["get"]["responses"]["200"]["content"]
    schema = {
        **content["application/json"]["schema"],
        "components": document["components"],
    }
    OAS31Validator(schema, format_checker=oas31_format_checker).validate(answer)
print(len(answers))
