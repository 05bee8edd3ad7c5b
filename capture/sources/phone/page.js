// Sends this phone's camera to stereomocap: each frame is a JPEG with its capture time on the computer's clock.
"use strict";

const LONG_SIDE_PX = 1280;
const JPEG_QUALITY = 0.8;
const MOST_IN_FLIGHT = 3; // beyond this, frames are skipped, so a slow network costs rate and not delay
const TIMEOUT_MS = 2000;
const LATEST_MS = 1000; // a frame this old is not sent
const CLOCK_SAMPLES = 20;

const video = document.querySelector("video");
const canvas = document.createElement("canvas");
const phone = rememberedName();
let encoder = startEncoder();
let facing = "environment";
let clockSamples = [];
let inFlight = 0;
let sent = 0;
let cameraProblem = "Allow the camera when asked.";
let linkProblem = "";
let wakeLock = null;
let isOpening = false;

function rememberedName() {
  const fresh = crypto.getRandomValues(new Uint32Array(2)).join("");
  try {
    localStorage.phone = localStorage.phone || fresh;
    return localStorage.phone;
  } catch {
    return fresh;
  }
}

async function ask(path, options = {}) {
  const timeout = new AbortController();
  setTimeout(() => timeout.abort(), TIMEOUT_MS);
  return fetch(path, { ...options, signal: timeout.signal });
}

async function sampleClock() {
  const before = performance.now();
  const computerS = await (await ask("clock")).json();
  const after = performance.now();
  clockSamples.push({ tripMs: after - before, offsetS: computerS - (before + after) / 2000 });
  clockSamples = clockSamples.slice(-CLOCK_SAMPLES);
}

// The quickest round trip leaves the least room for a lopsided delay.
function onComputersClock(phoneMs) {
  return phoneMs / 1000 + clockSamples.reduce((a, b) => (a.tripMs <= b.tripMs ? a : b)).offsetS;
}

async function keepClock() {
  try {
    await sampleClock();
  } catch {
    linkProblem = "Reconnecting. If stereomocap was started again, scan its new code.";
  }
  setTimeout(keepClock, clockSamples.length && clockSamples.length < 5 && !linkProblem ? 20 : 500);
}

// Where there is no worker's canvas, as before iOS 16.4, the page's own is prompt.
function startEncoder() {
  if (!window.OffscreenCanvas?.prototype.convertToBlob) return null;
  const worker = new Worker("encoder.js");
  worker.onerror = () => (encoder = null);
  return worker;
}

async function encodeInWorker(worker, width, height) {
  const bitmap = await createImageBitmap(video);
  const { port1, port2 } = new MessageChannel();
  worker.postMessage({ bitmap, width, height, quality: JPEG_QUALITY }, [bitmap, port2]);
  return new Promise((resolve, reject) => {
    port1.onmessage = ({ data }) => resolve(data);
    setTimeout(reject, TIMEOUT_MS);
  }).finally(() => port1.close());
}

async function encode() {
  const scale = Math.min(1, LONG_SIDE_PX / Math.max(video.videoWidth, video.videoHeight));
  const [width, height] = [video.videoWidth, video.videoHeight].map((side) => Math.round(side * scale));
  if (encoder) {
    const jpeg = await encodeInWorker(encoder, width, height);
    if (jpeg) return jpeg;
    encoder = null;
    throw new Error("the worker cannot encode");
  }
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  canvas.getContext("2d", { alpha: false }).drawImage(video, 0, 0, width, height);
  return new Promise((resolve) => canvas.toBlob(resolve, "image/jpeg", JPEG_QUALITY));
}

async function send(captureMs) {
  const query = new URLSearchParams({ time: onComputersClock(captureMs), sender: `${phone}-${facing}` });
  const body = await encode();
  const isLate = () => performance.now() - captureMs > LATEST_MS;
  const { ok, status } = isLate() ? {} : await ask(`frame?${query}`, { method: "POST", body });
  if (ok) [sent, linkProblem] = [sent + 1, ""];
  else if (status === 409) linkProblem = "Another camera is using this code. Each phone needs its own.";
  else if (isLate()) linkProblem = "This phone or its Wi-Fi is too slow. Close other apps, or move nearer the router.";
  else if (status === 412) clockSamples = []; // the phone has slept, and its clock with it
}

function onFrame(nowMs, about) {
  awaitFrame();
  if (inFlight >= MOST_IN_FLIGHT || !clockSamples.length || !video.videoWidth) return;
  inFlight += 1;
  const captureMs = Math.abs(nowMs - about?.captureTime) < 1000 ? about.captureTime : nowMs;
  send(captureMs)
    .catch(() => {}) // keepClock reports a broken link
    .finally(() => (inFlight -= 1));
}

function awaitFrame() {
  if (video.requestVideoFrameCallback) video.requestVideoFrameCallback(onFrame);
  else setTimeout(() => onFrame(performance.now()), 1000 / 30);
}

async function openCamera() {
  if (isOpening) return;
  isOpening = true;
  video.srcObject?.getTracks().forEach((track) => track.stop());
  try {
    const wanted = { facingMode: facing, width: { ideal: 1280 }, height: { ideal: 720 }, frameRate: { ideal: 30 } };
    video.srcObject = await navigator.mediaDevices.getUserMedia({ video: wanted });
    cameraProblem = "";
  } catch (error) {
    cameraProblem =
      error.name === "NotAllowedError"
        ? "The camera was refused. Allow it for this page in the browser's settings, and reload."
        : "The camera cannot be opened. Close other apps that use it.";
  }
  isOpening = false;
}

// A hidden page loses its wake lock and may lose its camera, so both are looked after every second.
async function upkeep() {
  const awake = wakeLock && !wakeLock.released ? "" : " Set the screen to stay on.";
  document.querySelector("#status").textContent =
    cameraProblem || linkProblem || `Sending ${sent} frames a second. Stand the phone still.${awake}`;
  sent = 0;
  if (document.hidden) return;
  if (video.srcObject?.active === false) await openCamera();
  if (video.paused) video.play().catch(() => {});
  if (awake) wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
}

document.querySelector("#flip").onclick = () => {
  facing = facing === "user" ? "environment" : "user";
  openCamera();
};
openCamera();
keepClock();
awaitFrame();
setInterval(upkeep, 1000);
