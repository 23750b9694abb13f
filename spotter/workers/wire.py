"""What a site and a cluster say to each other: JSON over HTTP, one clip to a request."""

from pydantic import BaseModel, ConfigDict

from spotter import __version__
from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Request
from spotter.core.messages import BYTES_PER_SECOND
from spotter.recognition import METHOD_VERSION
from spotter.settings.pronunciations import MAX_PRONUNCIATIONS, MAX_WAYS
from spotter.speech.store import ensure_model, sha256_of

PROTOCOL_VERSION = 1
ROUTE = "/spotter"
ABOUT_PATH = f"{ROUTE}/about"
RECOGNISE_PATH = f"{ROUTE}/recognise"
IDENTITY_HEADER = "spotter-identity"

MAX_BODY_BYTES = 2 * 1024 * 1024
MAX_CLIP_S = 30
MAX_PHRASES = 2000
MAX_PHRASE_CHARACTERS = 200

AS_JSON = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="constants")


class _Message(BaseModel):
    model_config = AS_JSON | ConfigDict(frozen=True, protected_namespaces=())


class RecogniserIdentity(_Message):
    """Two recognisers with the same `key` hear the same."""

    protocol: int
    method: int = 0  # all but `protocol` have defaults, so that any release can name the mismatch
    model: str = ""  # for messages only: one model can go by a size, a hub id or a folder
    model_sha256: str = ""
    release: str = ""

    @property
    def key(self) -> str:
        return f"{self.protocol}/{self.method}/{self.model_sha256}"


class RequestBody(_Message):
    request: Request


class AnswerBody(_Message):
    hearing: Hearing
    model_s: float  # that its batch spent in the model


def identity_of(model: str) -> RecogniserIdentity:
    path = ensure_model(model) / "model.bin"
    try:
        checksum = sha256_of(path)
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror}). Check the file.") from None
    return RecogniserIdentity(
        protocol=PROTOCOL_VERSION,
        method=METHOD_VERSION,
        model=model,
        model_sha256=checksum,
        release=__version__,
    )


def difference(site: RecogniserIdentity, cluster: RecogniserIdentity) -> str | None:
    """What keeps the two from hearing the same, and the fix."""
    for what, here, there in (
        ("protocol", site.protocol, cluster.protocol),
        ("recognition method", site.method, cluster.method),
    ):
        if here != there:
            return (
                f"has {what} {there} (spotter {cluster.release:.40}), and this site has {here} "
                f"(spotter {site.release}). Install the same release on both."
            )
    if site.model_sha256 == cluster.model_sha256:
        return None
    if site.model != cluster.model:
        return (
            f'runs the model "{cluster.model:.200}", and this site "{site.model}". Give both the '
            "same model."
        )
    return (
        f'has other files for the model "{site.model}" (SHA-256 {cluster.model_sha256:.12}, here '
        f"{site.model_sha256:.12}). Copy one model folder to every machine."
    )


def past_limit(request: Request) -> str | None:
    if len(request.pcm) > MAX_CLIP_S * BYTES_PER_SECOND:
        return f"the clip is longer than {MAX_CLIP_S} s"
    vocabulary = request.vocabulary
    listed = [[*vocabulary.forms], vocabulary.phrases, vocabulary.primed, vocabulary.unit_kinds]
    sounded = [text for word, ways in vocabulary.pronunciations for text in (word, *ways)]
    for phrases, most in (
        *((each, MAX_PHRASES) for each in listed),
        (sounded, MAX_PRONUNCIATIONS * (1 + MAX_WAYS)),
    ):
        if len(phrases) > most:
            return f"there are more than {most} phrases"
        if any(len(phrase) > MAX_PHRASE_CHARACTERS for phrase in phrases):
            return f"a phrase is longer than {MAX_PHRASE_CHARACTERS} characters"
    return None
