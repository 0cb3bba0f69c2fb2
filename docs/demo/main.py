"""What `make demo` serves."""

import os
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request

from asgi_rewrite import RewriteMiddleware

SLUGS = {"fountain-pen": "7", "notebook": "12"}
TOUR = {
    "/shop/fountain-pen": "a 301 redirect",
    "/products/Notebook": "an internal rewrite, through two maps",
    "/find/ink%20%26%20paper": "a capture, escaped into the query string",
    "//admin": "forbidden, however it is spelt",
}

app = FastAPI()
app.add_middleware(
    RewriteMiddleware, config=Path(__file__).with_name("rewrite.conf"), maps={"slugs": SLUGS}, reload=True
)


@app.get("/")
def tour() -> dict[str, str]:
    return TOUR


@app.get("/items/{number}")
def item(number: int, request: Request) -> dict[str, object]:
    return {"item": number, "asked_for": request.scope["rewrite"].original_path}


@app.get("/search")
def search(q: str) -> dict[str, str]:
    return {"searching_for": q}


if __name__ == "__main__":
    port = int(os.environ.get("PORT", 8000))
    print(
        "Try these:",
        *(f"  http://127.0.0.1:{port}{path:26} {what}" for path, what in TOUR.items()),
        sep="\n",
        flush=True,
    )
    uvicorn.run(app, port=port)
