"""A user's file whose learners each meet some ordinary trouble."""

import atexit
import ctypes
import multiprocessing
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path


def learn(trial):
    envs = trial.make_vec(8)
    envs.reset()
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report("optimal")


def is_untidy(trial):
    """It finishes, but leaves odd files and a daemon, and then crashes on its way out."""
    os.mkfifo(trial.folder / "logger.pipe")
    (trial.folder / "step-9.bin").write_text("weights")
    (trial.folder / "latest").symlink_to(trial.folder / "step-9.bin")
    for name in ("trial.json", "run.json", "der-train-ladder.json", "other.failed.log"):
        (trial.folder / name).write_text('{"rate": 0.001}')
    subprocess.Popen(["sleep", "200"], start_new_session=True)
    atexit.register(os._exit, 3)
    learn(trial)


def leaves_a_thread(trial):
    threading.Thread(target=threading.Event().wait).start()
    learn(trial)


def saves_settings_and_fails(trial):
    shutil.rmtree(trial.folder)
    trial.folder.mkdir()
    (trial.folder / "run.json").write_text('{"rate": 0.001}')
    raise RuntimeError("diverged")


def has_workers_and_vanishes(trial):
    multiprocessing.Process(target=time.sleep, args=(200,), daemon=True).start()
    stranger = subprocess.Popen([shutil.which("sleep"), "200"], env={})
    (trial.folder / "stranger.pid").write_text(str(stranger.pid))
    os._exit(0)


def hangs(trial):
    print("loss 0.3")
    (trial.folder / "checkpoint.bin").write_text("weights")
    time.sleep(200)


def hangs_in_native_code(trial):
    """It holds the interpreter's lock, and a polite request doesn't end it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    (trial.folder / "checkpoint.bin").write_text("weights")
    ctypes.PyDLL(None).sleep(200)


def returns_when_stopped(trial):
    env = trial.make()
    env.reset()
    env.step(env.action_space.sample())
    trial.report("pop")
    (trial.folder / "checkpoint.bin").write_text("weights")
    try:
        time.sleep(200)
    except KeyboardInterrupt:
        time.sleep(float(os.environ.get("TIDYING_SECONDS", 0)))
        (trial.folder / "last.txt").write_text("tidied")


def fills_the_disk(trial):
    with (trial.folder / "output.log").open("ab") as log:
        log.write(b"\n" * 10**6)


def waits_for_a_rival(trial):
    with Path("attempts").open("a") as attempts:
        attempts.write("one\n")
    while not Path("go").exists():
        time.sleep(0.05)
    learn(trial)


def misnames_its_state(trial):
    envs = trial.make_vec(8)
    envs.reset()
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report(lambda obs, hidden=None: (obs[:, :10], obs), batched=True)
