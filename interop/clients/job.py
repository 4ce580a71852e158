"""Usage: python3 job.py BASE_URL COUNT. It posts from eight threads, and prints a line for each answer."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.request import Request, urlopen

base, count = sys.argv[1], int(sys.argv[2])


def post(i):
    request = Request(f"{base}/things", json.dumps({"n": i}).encode(), {"Content-Type": "application/json"})
    with urlopen(request) as response:  # It raises for a 429.
        response.read()


with ThreadPoolExecutor(8) as pool:
    for _ in pool.map(post, range(count)):
        print("ok")
