"""The web console: pages that Jinja renders, with one small script for comforts."""

from starlette.routing import Route

from gridwright.gateway.console import algorithms, login, new_run, runs, studies, sweeps
from gridwright.gateway.console.rendering import error_page, static_file
from gridwright.gateway.visit import Gateway

__all__ = ["error_page", "routes"]

PAGES = [
    page for module in (runs, new_run, sweeps, studies, algorithms) for page in module.site.pages
]


def routes(gateway: Gateway) -> list[Route]:
    return [
        *(page.route(gateway) for page in PAGES),
        *login.routes(gateway),
        Route("/static/{name}", static_file),
    ]
