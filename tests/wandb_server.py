"""A stand-in for W&B's server, on loopback: as much of it as the real client needs here."""

import gzip
import json
import re
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote


class StandIn(ThreadingHTTPServer):
    """Holds one project, me/demo. Pages are short, so that any listing needs several."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.files, self.views, self.calls = {}, {}, [], Counter()
        #: HTTP statuses to answer the next GraphQL requests with.
        self.refusals = []
        #: The GraphQL operations that meet a rate limit, each once for each time it is listed.
        self.limited = []
        #: The status for file uploads and for the history stream, by run. "*" is every run.
        self.file_status, self.stream_status = {}, {}
        #: The ids of deleted runs, which cannot be used again.
        self.deleted = set()
        #: While this is cleared, file uploads get no answer.
        self.answering = threading.Event()
        self.answering.set()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):  # Tests kill clients.
            super().handle_error(request, address)

    def shutdown(self):
        self.answering.set()
        super().shutdown()

    def steps(self, name):
        return [row["_step"] for row in self.runs.get(name, {}).get("history", [])]

    def current(self, run_id):
        """Return the one W&B run that stands for a stored run."""
        ours = [run for name, run in self.runs.items() if name.startswith(run_id)]
        (run,) = (run for run in ours if "superseded" not in run["tags"])
        return run

    def answer(self, operation, variables):
        self.calls[operation] += 1
        return getattr(self, f"on_{operation}", lambda variables: {})(variables)

    def on_Viewer(self, variables):
        user = {"id": "1", "entity": "me", "username": "me", "name": "me", "flags": "{}"}
        return {"viewer": user | {"email": "", "deletedAt": None, "teams": {"edges": []}}}

    on_GetDefaultEntity = on_Viewer

    def on_RunResumeStatus(self, variables):
        run = self.runs.get(variables["name"])
        bucket = run and {
            "id": run["name"],
            "name": run["name"],
            "summaryMetrics": run["summaryMetrics"],
            "historyLineCount": len(run["history"]),
            "eventsLineCount": 0,
            "logLineCount": 0,
            "historyTail": json.dumps([json.dumps(row) for row in run["history"][-1:]]),
            "eventsTail": "[]",
            "config": run["config"],
            "wandbConfig": '{"t": 1}',
        }
        return {"model": {"id": "1", "name": "demo", "bucket": bucket}}

    def on_RunHistoryKeys(self, variables):
        last = max(self.steps(variables["name"]), default=-1)
        return {"project": {"run": {"historyKeys": {"lastStep": last}}}}

    def on_UpsertBucket(self, variables):
        name = variables.get("name") or variables["id"]
        blank = {"history": [], "summaryMetrics": "{}", "config": "{}", "state": "running"}
        blank |= {
            "tags": [],
            "groupName": None,
            "jobType": None,
            "description": None,
            "notes": None,
        }
        run = self.runs.setdefault(name, blank)
        if "display_name" in variables:
            variables["displayName"] = variables.pop("display_name")
        run.update({k: v for k, v in variables.items() if v is not None}, id=name, name=name)
        project = {"id": "1", "name": "demo", "entity": {"id": "1", "name": "me"}}
        bucket = {"id": name, "name": name, "project": project, "historyLineCount": 0}
        return {"upsertBucket": {"bucket": bucket, "inserted": True}}

    def on_CreateRunFiles(self, variables):
        run = variables["run"]
        files = [{"name": n, "uploadUrl": self.file_url(run, n)} for n in variables["files"]]
        return {"createRunFiles": {"runID": run, "uploadHeaders": [], "files": files}}

    def on_Runs(self, variables):
        if variables["project"] != "demo":
            return {"project": None}
        pattern = json.loads(variables["filters"]).get("name", {}).get("$regex", "")
        runs = [
            run | {"group": run["groupName"], "historyLineCount": len(run["history"])}
            for name, run in self.runs.items()
            if re.search(pattern, name)
        ]
        start = int(variables.get("cursor") or 0)
        extra = {"sweepName": None, "systemMetrics": "{}", "user": {"name": "me"}, "projectId": "1"}
        edges = [
            {"node": run | extra, "cursor": str(i)}
            for i, run in enumerate(runs[start : start + 2], start + 1)
        ]
        page = {"endCursor": str(start + 2), "hasNextPage": start + 2 < len(runs)}
        return {"project": {"runCount": len(runs), "runs": {"edges": edges, "pageInfo": page}}}

    def on_RunFiles(self, variables):
        run = variables["name"]
        nodes = [
            {
                "name": n,
                "url": self.file_url(run, n),
                "sizeBytes": len(self.files.get((run, n), "")),
            }
            for n in variables["fileNames"]
        ]
        edges = [{"node": node, "cursor": node["name"]} for node in nodes]
        files = {"edges": edges, "pageInfo": {"endCursor": None, "hasNextPage": False}}
        return {"project": {"run": {"fileCount": len(nodes), "files": files}}}

    def on_ArtifactType(self, variables):
        return {"project": None}

    def on_CreateArtifact(self, variables):
        """Claim to have the artifact already, which spares the rest of that protocol."""
        artifact = {"id": "1", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
        return {"createArtifact": {"artifact": artifact}}

    def on_GetProjects(self, variables):
        page = {"__typename": "PageInfo", "endCursor": None, "hasNextPage": False}
        return {"models": {"edges": [], "pageInfo": page}}

    def on_upsertView(self, variables):
        self.views.append(variables)
        project = {"id": "1", "name": "demo", "entityName": "me"}
        return {"upsertView": {"view": variables | {"id": "view", "project": project}}}

    def file_url(self, run, name):
        return f"{self.url}/storage/{run}/{quote(name)}"

    def stream(self, name, body):
        run = self.runs[name]
        for file, chunk in (body.get("files") or {}).items():
            if file == "wandb-history.jsonl":
                run["history"][chunk["offset"] :] = map(json.loads, chunk["content"])
            elif file == "wandb-summary.json":
                run["summaryMetrics"] = chunk["content"][-1]
        if body.get("complete"):
            run["state"] = "failed" if body["exitcode"] else "finished"


def status_for(statuses, run):
    return statuses.get(run, statuses.get("*", 200))


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def body(self):
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content

    def reply(self, content, status=200):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Retry-After", "0")
        self.end_headers()
        self.wfile.write(content)

    def stored(self):
        return tuple(unquote(self.path).split("/", 3)[2:])

    def do_PUT(self):
        content, status = self.body(), status_for(self.server.file_status, self.stored()[0])
        self.server.answering.wait()
        if status == 200:
            self.server.files[self.stored()] = content
        self.reply({}, status)

    def do_GET(self):
        content = self.server.files.get(self.stored())
        self.reply(content or b"", 200 if content else 404)

    def do_POST(self):
        content = self.body()
        if self.path.endswith("/file_stream"):
            name = self.path.split("/")[-2]
            status = status_for(self.server.stream_status, name)
            if status == 200:
                self.server.stream(name, json.loads(content))
            self.reply({}, status)
        elif self.path != "/graphql":
            self.reply({}, 404)
        elif self.server.refusals:
            self.reply({"errors": [{"message": "refused"}]}, self.server.refusals.pop(0))
        else:
            request = json.loads(content)
            operation = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])[1]
            variables = request.get("variables") or {}
            if operation in self.server.limited:
                self.server.limited.remove(operation)
                self.reply({"errors": [{"message": "slow down"}]}, 429)
            elif operation == "UpsertBucket" and variables.get("name") in self.server.deleted:
                self.reply({"errors": [{"message": "this id is taken"}]}, 409)
            else:
                self.reply({"data": self.server.answer(operation, variables)})
