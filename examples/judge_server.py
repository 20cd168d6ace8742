"""The smallest server that speaks the HTTP judge protocol. It is simulated: longer text wins.

python examples/judge_server.py 8080
crowdsort sort examples/snacks.csv --judge http://127.0.0.1:8080/judge --max-cost 1
"""

import sys

from aiohttp import web


async def judge(request: web.Request) -> web.Response:
    question = await request.json()
    lead = len(question["a"]) - len(question["b"])
    winner = "tie" if lead == 0 else "a" if lead > 0 else "b"
    return web.json_response({"winner": winner, "cost": 0.001})


if __name__ == "__main__":
    app = web.Application()
    app.router.add_post("/judge", judge)
    web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]) if sys.argv[1:] else 8080)
