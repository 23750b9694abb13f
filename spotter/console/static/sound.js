// Tones only: the dispatcher's microphone may be open, so nothing here says what was heard.
// Each is a looped buffer, which needs no timer and so goes on in a hidden tab.

const PATTERNS = {
  alarm: { notesHz: [659, 831, 988], noteS: 0.17, everyS: 2.5 }, // quick and rising
  trouble: { notesHz: [392, 294], noteS: 0.5, everyS: 20 }, // slow, low and falling
  reminder: { notesHz: [784, 784], noteS: 0.2, everyS: 0.6 },
};
const PEAK = 0.4;
const DUCKED = 0.12;

const context = new AudioContext();
const volume = new GainNode(context);
volume.connect(context.destination);
let looping = null;

function start(name, loop) {
  const { notesHz, noteS, everyS } = PATTERNS[name];
  const rateHz = context.sampleRate;
  const buffer = context.createBuffer(1, Math.ceil((loop ? everyS : notesHz.length * noteS) * rateHz), rateHz);
  const samples = buffer.getChannelData(0);
  const length = Math.floor(noteS * rateHz);
  notesHz.forEach((hz, note) => {
    for (let at = 0; at < length; at++) {
      const swell = Math.min(1, at / (0.01 * rateHz)) * (1 - at / length);
      samples[note * length + at] = PEAK * swell * Math.sin((2 * Math.PI * hz * at) / rateHz);
    }
  });
  const node = new AudioBufferSourceNode(context, { buffer, loop });
  node.connect(volume);
  node.start();
  return node;
}

export const sound = {
  blocked: () => context.state !== "running",
  unblock: () => context.resume(),
  onChange: (listener) => context.addEventListener("statechange", listener),
  once: (name) => context.state === "running" && start(name, false),

  /** The pattern to repeat from now on, or null for quiet. */
  repeat(name) {
    if (name === (looping?.name ?? null)) return;
    looping?.node.stop();
    looping = name ? { name, node: start(name, true) } : null;
  },

  /** Quieter while a recording plays, so that it can be understood. */
  duck(ducked) {
    volume.gain.value = ducked ? DUCKED : 1;
  },
};
