// Where the upload page's recordings come from: the file chooser, a drop, or the microphone.

element("choose").onclick = () => element("files").click();
element("files").onchange = (event) => {
  add([...event.target.files].map((file) => [file, file.name]));
  event.target.value = "";
};

async function* filesIn(entry) {
  if (entry.isFile) {
    yield [await new Promise((resolve, reject) => entry.file(resolve, reject)), entry.fullPath.slice(1)];
    return;
  }
  const reader = entry.createReader();
  const children = [];
  let some;
  do {
    some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject)); // at most a hundred at a time
    children.push(...some.filter(({ name }) => !name.startsWith(".")));
  } while (some.length);
  for (const child of children.sort((one, other) => one.name.localeCompare(other.name))) yield* filesIn(child);
}

async function addDropped(items) {
  // The browser lets go of the items at the first await.
  const fileItems = [...items].filter(({ kind }) => kind === "file");
  const dropped = fileItems.map((item) => [item.getAsFile(), item.webkitGetAsEntry()]);
  const found = [];
  const unreadable = [];
  for (const [file, entry] of dropped) {
    try {
      if (entry?.isDirectory) for await (const inner of filesIn(entry)) found.push(inner);
      else found.push([file, file.name]);
    } catch {
      unreadable.push(entry.name);
    }
  }
  await add(found);
  if (unreadable.length) complain(`Not all of ${unreadable.join(", ")} could be read. Check its permissions.`);
  else if (!found.length) complain("What was dropped holds no files.");
}

function acceptDrops(page) {
  page.ondragover = (event) => {
    event.preventDefault();
    element("drop").classList.add("over");
  };
  page.ondragleave = () => element("drop").classList.remove("over");
  page.ondrop = (event) => {
    event.preventDefault();
    element("drop").classList.remove("over");
    addDropped(event.dataTransfer.items);
  };
}
acceptDrops(document);

let recorder = null;
let isRecording = false; // from the click on, while the browser may still be asking for the microphone

async function record() {
  let microphone;
  try {
    // A browser's own clean-up would change the sound that is to be judged.
    const untouched = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
    microphone = await navigator.mediaDevices.getUserMedia({ audio: untouched });
  } catch {
    return complain("The microphone cannot be used. Allow it in the browser; away from localhost, it also needs HTTPS.");
  }
  const parts = [];
  try {
    recorder = new MediaRecorder(microphone, { audioBitsPerSecond: 128000 });
    recorder.ondataavailable = (event) => parts.push(event.data);
    recorder.start();
    element("record").textContent = "Stop and check";
    say("Recording. Speak for a few seconds.");
    await new Promise((resolve) => (recorder.onstop = resolve));
  } finally {
    microphone.getTracks().forEach((track) => track.stop());
    recorder = null;
    element("record").textContent = "Record from the microphone";
  }
  const name = `Microphone at ${new Date().toLocaleTimeString()}`;
  await add([[new File(parts, name, { type: parts[0]?.type }), name]]);
}

element("record").onclick = (event) => {
  if (event.detail > 1) return; // a double click is one click
  if (isRecording) return recorder?.stop();
  isRecording = true;
  record().finally(() => (isRecording = false));
};

addEventListener("beforeunload", (event) => {
  const hasUnchecked = current || recordings.some(({ failure }) => failure);
  if (isRecording || hasUnchecked || reports.some(({ isSaved }) => !isSaved)) event.preventDefault();
});
