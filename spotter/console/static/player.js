import { audioUrl } from "./api.js";
import { byId, h } from "./dom.js";
import { sound } from "./sound.js";
import { changed, toast } from "./state.js";

const player = byId("player");
let playingId = null;

function setPlaying(id) {
  playingId = id;
  sound.duck(id !== null);
  changed();
}

player.onended = () => setPlaying(null);
player.onerror = () => {
  setPlaying(null);
  toast("There is no audio for this, or it could not be fetched.", true);
};

export function stopHearing() {
  if (playingId === null) return;
  player.pause();
  setPlaying(null);
}

/** Plays a recording, or stops it if it is the one playing. Never called but by a person. */
export function hear(id, url = audioUrl(id)) {
  if (playingId === id) return stopHearing();
  player.src = url;
  player.play().catch(() => {}); // reported by `onerror`, unless another recording took over
  setPlaying(id);
}

export function hearButton(item, { compact, of, hint, onclick = () => hear(item.id) } = {}) {
  const [icon, word] = playingId === item.id ? ["■", "Stop"] : ["▶\ufe0e", "Hear"];
  const properties = { onclick, disabled: item.has_audio === false, "aria-label": of ? `${word} ${of}` : word };
  return h("button.hear", properties, compact ? icon : `${icon} ${word}`, hint);
}
