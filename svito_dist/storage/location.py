"""A file or folder, on disk or on S3, with the few operations that the stores need."""

import builtins
import errno
import glob
import logging
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from svito_dist.errors import SettingsError, StoreError

log = logging.getLogger(__name__)

PARTIAL = ".partial"
_S3 = "s3://"
_KEYS_A_REQUEST = 1000
_PASSING_S3_ERRORS = {"SlowDown", "InternalError", "ServiceUnavailable"}
_RETRY_SECONDS = (0.1, 0.4, 1.6, 6.4)


@dataclass(frozen=True)
class Location:
    """An absolute local path or `s3://bucket/key`, so that it means the same on every worker. Make one with `of`.

    Reading what is absent raises FileNotFoundError. Every other failure raises StoreError.
    """

    path: str

    @classmethod
    def of(cls, place: "str | os.PathLike[str] | Location") -> "Location":
        text = os.fspath(place) if not isinstance(place, Location) else place.path
        if not text:
            raise SettingsError("A path is empty. Name a file or a folder.")
        # pathlib folds the two slashes of a URL into one.
        url = re.match(r"(s3|file):/+|([a-z][a-z0-9+]+)://", text, re.IGNORECASE)
        if url is None:
            # Links stay unresolved: their targets may have other names on the workers.
            return cls(os.path.abspath(os.path.expanduser(text)))
        if "@" in text[url.end() :].partition("/")[0] and url[1] != "file":
            raise SettingsError("An address holds credentials. Remove them, and set them in the environment instead.")
        scheme = (url[1] or url[2]).lower()
        if scheme == "file":
            from urllib.request import url2pathname

            parts = urlsplit(text)
            return cls.of(url2pathname(("" if parts.netloc == "localhost" else parts.netloc) + parts.path))
        if scheme != "s3":
            raise SettingsError(f"{scheme}:// addresses are not supported. Use a local path or s3://bucket/key.")
        key = text[url.end() :].rstrip("/")
        if not re.fullmatch(r"[\w.-]+", key.partition("/")[0]) or re.search(r"\?[^/]*=", key):
            raise SettingsError(
                "An S3 address must read s3://bucket/key, without credentials or a query. "
                "Give credentials in the AWS environment variables or a profile."
            )
        return cls(_S3 + key)

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.path.rstrip('/')}/{name}")

    @property
    def is_local(self) -> bool:
        return not self.path.startswith(_S3)

    @property
    def name(self) -> str:
        return Path(self.path).name

    @property
    def parent(self) -> "Location":
        return Location(str(Path(self.path).parent) if self.is_local else self.path.rpartition("/")[0])

    @property
    def filesystem(self) -> Any:
        """The fsspec file system, for libraries that stream a file themselves."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file")
        try:
            # A cached listing would hide what other processes have written. To read one file in parallel parts, s3fs
            # would first ask for its size, which doubles the requests for small files.
            return fsspec.filesystem("s3", use_listings_cache=False, max_concurrency=1)
        except ImportError:
            raise StoreError(f"{self} needs the S3 extra: pip install 'svito-dist[s3]'.") from None

    def existing_folder(self) -> "Location":
        """Of a local path: itself, or the nearest folder above it that exists."""
        return Location(str(next(path for path in (Path(self.path), *Path(self.path).parents) if path.is_dir())))

    def read_bytes(self, start: int | None = None, stop: int | None = None) -> bytes:
        """The whole file, or its bytes start..stop-1."""
        with self._explaining("read"):
            if not self.is_local:
                return self.filesystem.cat_file(self.path, start=start, end=stop)
            try:
                with open(self.path, "rb", buffering=0 if stop is None else -1) as file:
                    if start:
                        file.seek(start)
                    return file.read(-1 if stop is None else stop - (start or 0))
            except NotADirectoryError:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.path) from None

    def write_bytes(self, content: bytes, *, durable: bool = False) -> None:
        """Write all or nothing, making folders as needed. `durable` also waits for the disk, against a power cut."""
        with self._explaining("write"):
            if not self.is_local:
                self.filesystem.pipe_file(self.path, content)
                return
            partial, folder = f"{self.path}.{os.urandom(6).hex()}{PARTIAL}", os.path.dirname(self.path)
            if not os.path.isdir(folder):
                os.makedirs(folder, exist_ok=True)
            try:
                with open(partial, "wb") as file:
                    file.write(content)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                os.replace(partial, self.path)
            except OSError:
                Path(partial).unlink(missing_ok=True)
                raise

    def exists(self) -> bool:
        with self._explaining("read"):
            return Path(self.path).exists() if self.is_local else self.filesystem.exists(self.path)

    def is_file(self) -> bool:
        with self._explaining("read"):
            return Path(self.path).is_file() if self.is_local else self.filesystem.isfile(self.path)

    def list(self) -> builtins.list[str]:
        """The sorted names directly inside this folder; none if it is absent."""
        with self._explaining("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return sorted(os.listdir(self.path))
            prefix = self.path.removeprefix(_S3) + "/"
            keys = self.filesystem.ls(self.path, detail=False)
            return sorted({key.removeprefix(prefix).rstrip("/") for key in keys if key.startswith(prefix)} - {""})
        return []

    def remove(self) -> None:
        """Remove this file, or this folder with all in it. Does nothing if it is absent."""
        with self._explaining("remove"), suppress(FileNotFoundError):
            if not self.is_local:
                self._delete_objects()
            elif stat.S_ISDIR(os.lstat(self.path).st_mode):
                shutil.rmtree(self.path)
            else:
                os.unlink(self.path)

    def withdraw(self, placeholder: bytes = b"") -> None:
        """Remove this file. For a user who may write but not delete, replace its content with `placeholder`."""
        try:
            self.remove()
        except StoreError:
            self.write_bytes(placeholder)

    def discard(self) -> None:
        """Remove what is no longer needed and does no harm if it stays, so a failure is only a warning."""
        try:
            self.remove()
        except StoreError as error:
            log.warning("Temporary files are left behind. %s", error)

    def sweep(self) -> None:
        """Remove what a killed process left half-written of this file, or below this folder. S3 has none."""
        if self.is_local:
            for path in glob.glob(f"{glob.escape(self.path)}.{'[0-9a-f]' * 12}{PARTIAL}"):
                Location(path).remove()
            for folder, _, names in os.walk(self.path):
                for name in names:
                    if name.endswith(PARTIAL):
                        (Location(folder) / name).remove()

    def read_many(self, names: Sequence[str]) -> builtins.list[bytes | None]:
        """The content of files below this folder, or None for each that is absent. On S3 the requests overlap."""
        if self.is_local or len(names) < 2:
            return [(self / name)._read_if_present() for name in names]
        with self._explaining("read"):
            paths, whole = [(self / name).path for name in names], [None] * len(names)
            answers = self.filesystem.cat_ranges(paths, whole, whole, on_error="return")
            for answer in answers:
                if isinstance(answer, Exception) and not isinstance(answer, FileNotFoundError):
                    raise answer
            return [None if isinstance(answer, Exception) else answer for answer in answers]

    def write_many(self, contents: Mapping[str, bytes]) -> None:
        """Write files below this folder, each all or nothing, in no set order."""
        if self.is_local:
            for name, content in contents.items():
                (self / name).write_bytes(content)
        elif contents:
            with self._explaining("write"):
                self.filesystem.pipe({(self / name).path: content for name, content in contents.items()})

    def _delete_objects(self) -> None:
        """Not `s3fs.rm`, which takes [, * and ? in a key for a pattern, and ignores the keys that S3 refuses."""
        bucket, keys = self.path.removeprefix(_S3).partition("/")[0], self._objects()
        for start in range(0, len(keys), _KEYS_A_REQUEST):
            left = keys[start : start + _KEYS_A_REQUEST]
            for pause in (*_RETRY_SECONDS, None):
                request = {"Objects": [{"Key": key} for key in left], "Quiet": True}
                refusals = self.filesystem.call_s3("delete_objects", Bucket=bucket, Delete=request).get("Errors", [])
                if not (left := [refusal["Key"] for refusal in refusals]):
                    break
                if pause is None or any(refusal["Code"] not in _PASSING_S3_ERRORS for refusal in refusals):
                    raise OSError(f"S3 answered {refusals[0]['Code']} for {left[0]}")
                time.sleep(pause)

    def _objects(self) -> builtins.list[str]:
        """The key of this file, or those below this folder. `s3fs.find` takes three requests to find a file."""
        bucket, _, key = self.path.removeprefix(_S3).partition("/")
        level = self.filesystem.call_s3("list_objects_v2", Bucket=bucket, Prefix=key, Delimiter="/")
        if key and not level.get("IsTruncated") and {"Prefix": f"{key}/"} not in level.get("CommonPrefixes", []):
            return [entry["Key"] for entry in level.get("Contents", []) if entry["Key"] == key]
        return [name.partition("/")[2] for name in self.filesystem.find(self.path)]

    def _read_if_present(self) -> bytes | None:
        try:
            return self.read_bytes()
        except FileNotFoundError:
            return None

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except _failures() as error:
            if verb == "read" and isinstance(error, FileNotFoundError):
                raise
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise StoreError(
                    f"The disk is full, or a quota is reached: cannot write {self}. "
                    "Free some space and run the same command again; finished days are kept."
                ) from None
            if self.is_local:
                cause, hint = getattr(error, "strerror", None) or error, "Check the path and its permissions."
            else:
                cause = re.sub(r"//[^/\s]*@", "//", str(error))  # An endpoint's address may hold a password.
                hint = "Check the bucket, the AWS credentials and AWS_ENDPOINT_URL, here and on the workers."
                if re.search("SlowDown|reduce your request rate", cause):
                    hint = "S3 is throttling the requests. Run the same command again with fewer workers."
                elif verb == "remove":
                    hint = f"This needs the permission s3:DeleteObject. {hint}"
            raise StoreError(f"Cannot {verb} {self}: {str(cause).rstrip('.')}. {hint}") from None


def s3_errors() -> tuple[type[Exception], ...]:
    """What s3fs lets through untranslated: no credentials, no connection, a bad bucket name."""
    errors = sys.modules.get("botocore.exceptions")  # It is optional, and can raise nothing before it is loaded.
    return (errors.BotoCoreError, errors.ClientError) if errors else ()


def _failures() -> tuple[type[Exception], ...]:
    return (OSError, *s3_errors())
