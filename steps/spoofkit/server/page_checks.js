// The recordings of the upload page, and their way to the server, one at a time. Each is kept until it is removed.

const recordings = []; // each has its file, its path, the name that it is shown by, and the row of any failed attempt
const waiting = [];
let current = null;
let request = null;

class Failure extends Error {
  // One that `holdsUpAll` would befall the recordings that wait too.
  constructor(message, holdsUpAll) {
    super(message);
    this.holdsUpAll = holdsUpAll;
  }
}

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

function showProgress(words, done, total) {
  element("position").textContent = words;
  if (total) Object.assign(element("progress"), { max: total, value: done });
  else element("progress").removeAttribute("value");
}

function lastLineOf(text) {
  try {
    return JSON.parse(text.trimEnd().slice(text.trimEnd().lastIndexOf("\n") + 1));
  } catch {
    return {};
  }
}

function authorization() {
  // A header takes bytes, and curl sends those of UTF-8.
  return `Bearer ${String.fromCharCode(...new TextEncoder().encode(element("token").value))}`;
}

function send(recording) {
  const report = reports.at(-1);
  const query = { shown_as: recording.name, model: report?.model ?? "", ...report?.countsWithout(recording) };
  const form = new FormData();
  form.append("file", recording.file, recording.file.name);
  request = new XMLHttpRequest();
  request.open("POST", `page/entry?${new URLSearchParams(query)}`);
  if (element("token").value) request.setRequestHeader("Authorization", authorization());
  request.upload.onprogress = ({ loaded, total }) => showProgress("Sending", loaded, total);
  request.onprogress = () => {
    const { seconds, total_seconds } = lastLineOf(request.responseText.slice(-200));
    if (seconds === undefined) return;
    showProgress(clock(seconds) + (total_seconds ? ` of ${clock(total_seconds)}` : ""), seconds, total_seconds);
  };
  return new Promise((resolve, reject) => {
    request.onabort = () => reject(new Failure("The check was cancelled.", true));
    request.onloadend = () => resolve({ status: request.status, ...lastLineOf(request.responseText) });
    request.send(form);
  });
}

// A server that refuses an upload closes the connection, and a browser that was still sending then shows no status.
async function statusOfServer() {
  try {
    return (await fetch("health", { headers: { Authorization: authorization() } })).status;
  } catch {
    return 0;
  }
}

async function answerFor(recording) {
  const maxMb = Number(document.body.dataset.maxMb);
  if (recording.file.size > 1e6 * maxMb) throw new Failure(`It is larger than ${maxMb} MB. Cut it into parts.`, false);
  const reply = await send(recording);
  if (reply.report) return reply;
  const status = reply.message ? reply.status : await statusOfServer();
  if (status === 401) {
    element("access").hidden = false;
    element("token").select();
    throw new Failure("The access token is missing or wrong.", true);
  }
  if (reply.message) throw new Failure(reply.message, reply.code === "stopping");
  if (status !== 200) throw new Failure("The server did not answer. Try again once it is running.", true);
  throw new Failure("The file could not be sent. It may have been moved, or the server was full or restarted.", false);
}

function clearFailure(recording) {
  recording.failure?.remove();
  recording.failure = null;
  element("failed").hidden = !element("failures").children.length;
}

function showFailure(recording, reason) {
  const row = (recording.failure = fromTemplate("failure"));
  row.querySelector("b").textContent = recording.name;
  row.querySelector(".reason").textContent = reason;
  row.querySelector(".retry").onclick = () => check([recording]);
  row.querySelector(".remove").onclick = () => {
    clearFailure(recording);
    if (!reports.some(({ answers }) => answers.has(recording))) recordings.splice(recordings.indexOf(recording), 1);
  };
  element("failures").append(row);
  element("failed").hidden = false;
}

async function checkWaiting() {
  const earlierReports = reports.length;
  element("running").hidden = false;
  complain("");
  for (let number = 1; (current = waiting.shift()); number++) {
    say(`Checking ${current.name} (${number} of ${number + waiting.length})`);
    showProgress("");
    try {
      await showAnswer(current, await answerFor(current));
    } catch (error) {
      const failed = [current, ...(error.holdsUpAll ? waiting.splice(0) : [])];
      failed.forEach((recording) => showFailure(recording, error.message));
      if (error.holdsUpAll) complain(error.message);
    }
  }
  element("running").hidden = true;
  const left = element("failures").children.length;
  const isNew = reports.length > Math.max(1, earlierReports);
  say(
    (left ? `${left} of the files ${left === 1 ? "has" : "have"} not been checked.` : "Done.") +
      (isNew ? " The server now has another model, so a new report was started above the earlier one." : ""),
  );
}

function check(listed) {
  for (const recording of listed) {
    clearFailure(recording);
    if (recording !== current && !waiting.includes(recording)) waiting.push(recording);
  }
  if (!current && waiting.length) checkWaiting();
}

async function haveSameBytes(one, other) {
  if (one.size !== other.size) return false;
  try {
    const first = new Uint8Array(await one.arrayBuffer());
    const second = new Uint8Array(await other.arrayBuffer());
    return first.every((byte, index) => byte === second[index]);
  } catch {
    return false; // one has changed since it was chosen
  }
}

// A file that is added again is the same recording. Another file of that name is numbered.
async function recordingOf(file, path) {
  const namesakes = recordings.filter((recording) => recording.path === path);
  for (const recording of namesakes) {
    if (await haveSameBytes(recording.file, file)) return recording;
  }
  let name = path;
  for (let number = 2; recordings.some((other) => other.name === name); number++) name = `${path} (${number})`;
  recordings.push({ file, path, name, failure: null });
  return recordings.at(-1);
}

async function add(filesAndPaths) {
  const listed = [];
  for (const [file, path] of filesAndPaths) listed.push(await recordingOf(file, path));
  check(listed);
}

const retryAll = () => check(recordings.filter(({ failure }) => failure));
element("retry").onclick = retryAll;
element("access").onsubmit = (event) => {
  event.preventDefault();
  retryAll();
};
element("cancel").onclick = () => {
  waiting.splice(0).forEach((recording) => showFailure(recording, "The check was cancelled."));
  request?.abort();
};
