"""Serve scenarios and results from the working folder, and nothing else."""

from pathlib import Path, PurePosixPath

from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response

from mse.app.work.folder import RESULTS, is_inside

_KINDS = (".html", ".svg", ".csv", ".json")
# A page in the folder may be anybody's, so it gets neither the app's origin nor the network.
_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
)


def download(request: Request) -> Response:
    """Return a report to be shown, or another result to be saved."""
    name = PurePosixPath(request.path_params["name"])
    top, within = name.parts[0] if name.parts else "", name.parts[1:]
    is_result = top in RESULTS or top.endswith("-import")
    is_offered = name.suffix in _KINDS and is_result if within else name.suffix == ".toml"
    path = Path(name)
    if not (is_offered and ".." not in path.parts and is_inside(path) and path.is_file()):
        return PlainTextResponse("There is no such result.", 404)
    saved_as = None if name.name == "report.html" else name.name
    return FileResponse(path, headers={"Content-Security-Policy": _POLICY}, filename=saved_as)
