"""What `make demo` serves: an Apache configuration, its files, and a few routes."""

import os
import re
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request

from asgi_rewrite import RewriteMiddleware, SiteFiles

HERE = Path(__file__).parent

app = FastAPI(openapi_url=None)
app.add_middleware(
    RewriteMiddleware,
    config=HERE / "site.conf",
    redirects=HERE / "redirects.csv",
    modules="all",
    maps={"slugs": {"fountain-pen": "7", "notebook": "12"}},
    reload=True,
    strict=True,
)


@app.get("/items/{number}")
def item(number: int, request: Request) -> dict[str, object]:
    return {"item": number, "asked_for": request.scope["rewrite"].original_path}


@app.get("/search")
def search(q: str) -> dict[str, str]:
    return {"searching_for": q}


@app.get("/errors/gone")
def gone(request: Request) -> dict[str, str]:
    return {"gone": request.scope["rewrite"].original_path}


app.mount("/", SiteFiles())


if __name__ == "__main__":
    port = int(os.environ.get("PORT", 8000))
    links = re.findall(r'<a href="(.*?)">.*<td>(.*)', (HERE / "public/index.html").read_text())
    print("Try these:")
    for path, what in [("/", "the index page, with all of these as links"), *links]:
        print(f"  http://127.0.0.1:{port}{path:26} {what}", flush=True)
    uvicorn.run(app, port=port)
