"""Kafka's jars: pinned by SHA-256, downloaded once and cached for the user."""

import hashlib
import os
import re
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from models.errors import InputError
from trueup.local.errors import StackUnavailableError, missing_package

Progress = Callable[[int, int], None]
"""Told the jars downloaded so far and the number to download, on the caller's thread. Not called if all are cached."""

_NEWEST = "4.4"
_RELEASES = {"3.9": "broker-jars-3.9.txt", _NEWEST: "broker-jars.txt"}
_PARALLEL_DOWNLOADS = 8
_CONNECT_AND_READ_SECONDS = (5, 20)
_LARGEST_JAR = 64 * 1024 * 1024
_OTHER_SOURCES = "Set TRUEUP_MAVEN_MIRROR to a Maven repository that has it, or TRUEUP_KAFKA_HOME to an installed Kafka"


@dataclass(frozen=True)
class Jar:
    sha256: str
    coordinates: str

    @property
    def repository_path(self) -> str:
        group, artifact, version = self.coordinates.split(":")
        return f"{group.replace('.', '/')}/{artifact}/{version}/{artifact}-{version}.jar"

    @property
    def file_name(self) -> str:
        return self.repository_path.rpartition("/")[2]


def pinned(list_name: str) -> list[Jar]:
    lines = resources.files("trueup.local").joinpath(list_name).read_text(encoding="utf-8").splitlines()
    return [Jar(*line.split()) for line in lines if not line.startswith("#")]


def kafka_jars(*, release: str | None = None, tools: bool = False, progress: Progress | None = None) -> list[Path]:
    """The class path of a broker of that release, or of the command-line tools, which are always the newest."""
    if release is None and (home := os.environ.get("TRUEUP_KAFKA_HOME")):
        return _installed_jars(Path(home).expanduser().absolute())
    if tools:
        return fetch(pinned(_RELEASES[_NEWEST]) + pinned("tool-jars.txt"), progress)
    release = release or os.environ.get("TRUEUP_KAFKA_RELEASE") or _NEWEST
    if release not in _RELEASES:
        raise InputError(f"TRUEUP_KAFKA_RELEASE: the local stack has Kafka {' and '.join(_RELEASES)}, not {release}")
    return fetch(pinned(_RELEASES[release]), progress)


def cache_folder() -> Path:
    if chosen := os.environ.get("TRUEUP_CACHE_DIR"):
        return Path(chosen).expanduser().absolute()
    usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual) / "trueup"


def fetch(jars: Sequence[Jar], progress: Progress | None = None) -> list[Path]:
    """The jars' paths in the cache. Those that are missing or damaged are downloaded first."""
    folder = cache_folder() / "jars"
    try:
        if missing := [jar for jar in jars if not _is_intact(folder / jar.file_name, jar)]:
            folder.mkdir(parents=True, exist_ok=True)
            _download_all(missing, folder, progress or (lambda done, total: None))
    except OSError as error:
        raise StackUnavailableError(
            f"cannot keep Kafka in {folder}: {error.strerror or error}. Set TRUEUP_CACHE_DIR to a writable folder"
        ) from error
    return [folder / jar.file_name for jar in jars]


def _installed_jars(home: Path) -> list[Path]:
    jars = sorted((home / "libs").glob("*.jar"))
    if not any(jar.name.startswith("kafka_2.") for jar in jars):
        raise StackUnavailableError(
            f"TRUEUP_KAFKA_HOME is {home}, which has no libs/kafka_2.*.jar. "
            "Name the folder of an unpacked Kafka 4 release, or unset it to download Kafka"
        )
    return jars


def _is_intact(path: Path, jar: Jar) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == jar.sha256


def _repository() -> str:
    if mirror := os.environ.get("TRUEUP_MAVEN_MIRROR"):
        if not mirror.lower().startswith(("http://", "https://")):
            raise StackUnavailableError("TRUEUP_MAVEN_MIRROR must be a URL that starts with https:// or http://")
        return mirror.rstrip("/")
    try:
        from jgo.constants import MAVEN_CENTRAL_URL
    except ImportError:
        raise missing_package("jgo") from None
    return str(MAVEN_CENTRAL_URL)


def _download_all(jars: Sequence[Jar], folder: Path, progress: Progress) -> None:
    repository = _repository()
    progress(0, len(jars))
    pool = ThreadPoolExecutor(_PARALLEL_DOWNLOADS)
    try:
        downloads = [pool.submit(_download, jar, repository, folder) for jar in jars]
        for done, download in enumerate(as_completed(downloads), start=1):
            download.result()
            progress(done, len(jars))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _download(jar: Jar, repository: str, folder: Path) -> None:
    content = _get(jar, repository)
    if (found := hashlib.sha256(content).hexdigest()) != jar.sha256:
        raise _cannot_download(jar, repository, f"its SHA-256 is {found}, not the pinned {jar.sha256}")
    # A name of its own and then a rename: other processes may be filling the same cache.
    partial = folder / f"{uuid.uuid4().hex}.part"
    try:
        partial.write_bytes(content)
        partial.replace(folder / jar.file_name)
    finally:
        partial.unlink(missing_ok=True)


def _get(jar: Jar, repository: str) -> bytes:
    try:
        import requests
        from requests.adapters import HTTPAdapter
        from urllib3 import Retry
    except ImportError:
        raise missing_package("requests") from None

    # A busy repository is asked again. One that cannot be reached is not, so that being offline shows at once.
    retry = Retry(
        total=3,
        connect=0,
        read=1,
        other=0,
        status_forcelist=(429, 500, 502, 503, 504),
        backoff_factor=0.5,
        respect_retry_after_header=False,
        raise_on_status=False,
    )
    content = bytearray()
    try:
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(max_retries=retry))
            response = session.get(
                f"{repository}/{jar.repository_path}", timeout=_CONNECT_AND_READ_SECONDS, stream=True
            )
            if not response.ok:
                raise _cannot_download(jar, repository, f"HTTP {response.status_code} {response.reason}")
            for chunk in response.iter_content(256 * 1024):
                content += chunk
                if len(content) > _LARGEST_JAR:
                    raise _cannot_download(jar, repository, "the answer is larger than any of Kafka's jars")
    except requests.RequestException as error:
        raise _cannot_download(jar, repository, _root_cause(error)) from None
    return bytes(content)


def _root_cause(error: BaseException) -> str:
    while (cause := error.__cause__ or error.__context__) is not None:
        error = cause
    return getattr(error, "strerror", None) or str(error)


def _cannot_download(jar: Jar, repository: str, cause: str) -> StackUnavailableError:
    message = f"cannot download Kafka's {jar.file_name} from {repository}: {cause}. {_OTHER_SOURCES}"
    return StackUnavailableError(re.sub(r"://\S*@", "://", message))  # A mirror's URL may hold a password.
