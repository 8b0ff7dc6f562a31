"""Says what a storage service's error means and how to fix it.

Arrow and Hadoop have no classes or codes for these errors that reach Python, so their messages are matched.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from rsc_spark.errors import InputError, RscError


class StorageError(InputError, OSError):
    """The storage refused a request, or did not answer."""


class NoRoomError(RscError, OSError):
    """The storage has no room for a file. That is no fault of the input, so a scheduler may well try again."""


_DISK_FULL, _TOO_LARGE = r"No space left on device|Disk quota exceeded|QuotaExceededException", r"File too large"
_DENIED = r"ACCESS_DENIED|AccessDenied"
_NO_ANSWER = r"NETWORK_CONNECTION|UnknownHostException|failed on (connection|socket timeout) exception"
# The first pattern that matches gives the cause and the fix.
_EXPLANATIONS = {
    r"INVALID_ACCESS_KEY_ID|InvalidAccessKeyId": "the storage does not know the access key. Check AWS_ACCESS_KEY_ID, "
    "or wherever else the key comes from, and that the endpoint is the one that the key is for.",
    r"SIGNATURE_DOES_NOT_MATCH|SignatureDoesNotMatch": "the secret key does not belong to the access key. Check "
    "AWS_SECRET_ACCESS_KEY, or wherever else the key comes from.",
    r"ExpiredToken": "the credentials have expired. Get new ones, and run again.",
    r"NO_SUCH_BUCKET|NoSuchBucket|UnknownStoreException|Bucket '[^']*' not found": "there is no such bucket. Check "
    "its name and the endpoint, or create the bucket.",
    _DENIED: "the storage denied access{key}. Use a path inside the prefix that your keys cover. Reading needs the "
    "rights to list and get objects. Writing also needs put and delete, in the folder that holds the output.",
    r"AccessControlException|Permission denied: user=": "the file system denied access{inode}. Use a path that this "
    "user has rights to, or ask its owner for them. Writing needs them in the folder that holds the output.",
    _DISK_FULL: "the disk is full, or your quota on it is used up. Free some space, or choose another path. "
    "Replacing an output needs room for the old and the new one.",
    _TOO_LARGE: "a file would be larger than this system allows. Raise the limit that `ulimit -f` shows, "
    "choose another file system, or ask for fewer rules.",
    r"Read-only file system": "it is on a file system that is read-only. Choose another path.",
    r"\[[eE]rrno 13\]|\(Permission denied\)": "permission is denied. Use a path that this user has rights to. Writing "
    "needs them in the folder that holds the output.",
    r"ClassNotFoundException: Class \S+S3AFileSystem": "this Spark has no connector for S3. Add the hadoop-aws "
    "package of its Hadoop version. Results can also be written and opened in process, with --engine local.",
    r"Unable to load lib(jvm|hdfs)": "Arrow cannot load libhdfs, its client for HDFS. Use a classic Spark session "
    "(pyspark, with --engine spark and no --remote), or give a file:// URI and copy with `hdfs dfs`.",
    _NO_ANSWER: "the storage did not answer. Check its host and port, that it is running, and that this machine can "
    "reach it.",
}


def first_line(error: BaseException) -> str:
    """Return the cause of an error without Java's stack trace."""
    return str(getattr(error, "java_exception", error)).strip().partition("\n")[0] or type(error).__name__


def without_keys(uri: str) -> str:
    """Return a path as it may be shown. Arrow takes S3 keys in a URI, as in `s3://KEY:SECRET@bucket/out`."""
    # A secret may hold a slash. Only where the host is a bucket can that be told from a port and a path.
    return re.sub(r"(\b(?:s3[an]?|gc?s)://)[^/@:\s]*:[^@\s]*@|(\w+://)[^/@:\s]*:[^/@\s]*@", r"\1\2", uri)


def is_denied(error: OSError) -> bool:
    """Say whether an object store refused a request for lack of rights."""
    return re.search(_DENIED, str(error)) is not None


def explain(error: BaseException, name: str, *, of_job: bool = False) -> RscError | None:
    """Return the error to raise for this one, which came from using the path `name`, or None if it is not known.

    If the error is `of_job`, a host that does not answer may just as well be an executor.
    """
    text = first_line(error)
    if of_job:  # Spark names the task in the first line, and the cause further down.
        text = "\n".join([text, *re.findall(r"Caused by: .*", str(error))])
    for pattern, explanation in _EXPLANATIONS.items():
        if re.search(pattern, text) and not (of_job and pattern == _NO_ANSWER):
            key = re.search(r"key '([^']+)'", text)
            inode = re.search(r'user=([^,]+), access=(\w+), inode="([^"]*)"', text)
            details = {
                "key": f" to {key[1]}" if key else "",
                "inode": f" to {inode[3]}, where the user {inode[1]} lacks {inode[2].lower()} rights" if inode else "",
            }
            kind = NoRoomError if pattern in (_DISK_FULL, _TOO_LARGE) else StorageError
            return kind(f"Cannot use {without_keys(name)}: {explanation.format(**details)}")
    return None


@contextlib.contextmanager
def explained(name: str, *, of_job: bool = False) -> Iterator[None]:
    """Raise the known errors of the storage at `name` in our own words, and any other error as it is."""
    try:
        yield
    except RscError:
        raise
    except Exception as error:
        if known := explain(error, name, of_job=of_job):
            raise known from error
        raise
