"""The Celery application, and how a worker starts and stops."""

import contextlib
import functools
import gc
import logging
import os
import signal
import sys
import warnings
from pathlib import Path

import psutil
from celery import Celery, signals
from celery.exceptions import SecurityWarning
from celery.utils.log import get_multiprocessing_logger
from kombu import Queue

from saddlepoint_service.logs import log
from saddlepoint_service.settings import Settings
from saddlepoint_service.store.connection import WAKEUP_QUEUE, WAKEUP_TASK
from saddlepoint_service.store.inspection import inspect_server
from saddlepoint_service.worker import kernels
from saddlepoint_service.worker.attempt import SlotContext
from saddlepoint_service.worker.broker import broker_settings
from saddlepoint_service.worker.control import ControlChannel
from saddlepoint_service.worker.pool import Pool
from saddlepoint_service.worker.slot import run_next
from saddlepoint_service.worker.watchdog import Watchdog

_RECYCLE_BYTES = 512 * 2**20  # a slot that has grown by this much is replaced after its job


def create_app(settings: Settings, control: ControlChannel) -> Celery:
    app = Celery("saddlepoint")
    growth = min(_RECYCLE_BYTES, settings.max_job_memory_bytes // 2)
    app.conf.update(
        broker_settings(settings.store_url),
        task_acks_late=False,
        task_ignore_result=True,
        task_queues=[Queue(WAKEUP_QUEUE, no_declare=True)],  # declaring is a write, which a full store refuses
        task_default_queue=WAKEUP_QUEUE,
        accept_content=["json"],
        worker_disable_prefetch=True,  # else a job can wait behind a long one while another worker is free
        worker_prefetch_multiplier=1,
        worker_pool_start_method="fork",  # slots inherit the loaded kernels
        worker_proc_alive_timeout=120,
        worker_lost_wait=0.1,
        worker_max_memory_per_child=(psutil.Process().memory_info().rss + growth) // 1024,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
    )
    slot = functools.cache(lambda: SlotContext(settings, control))  # first called in each slot's own process

    def run_next_job() -> None:
        run_next(slot())

    app.task(name=WAKEUP_TASK)(run_next_job)
    return app


def _volunteer_for_the_oom_killer() -> None:
    """When the machine runs out of memory, a slot should die rather than the store."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")


def _adopt_the_pools_log() -> None:
    """Its lines would bypass the service's format."""
    get_multiprocessing_logger().propagate = True


def run(settings: Settings) -> int:
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # another application's, which would override the settings here
    warnings.simplefilter("ignore", SecurityWarning)  # it advises a flag that this command does not have
    logging.getLogger("celery.worker.request").setLevel(logging.CRITICAL)  # the watchdog logs a lost slot, with its job
    if os.geteuid() == 0:
        log("running as root; an ordinary user would do", logging.WARNING)
    inspect_server(settings.store_url)
    signal.signal(
        signal.SIGTERM, lambda *_: sys.exit(0)
    )  # until Celery has its own; a container's first process needs one
    control = ControlChannel()
    watchdog = Watchdog(settings, control)
    watchdog.start()
    try:
        kernels.prepare(control)
        return _run_celery(settings, control, watchdog)
    finally:
        watchdog.stop()


def _run_celery(settings: Settings, control: ControlChannel, watchdog: Watchdog) -> int:
    for event, action in (
        (signals.setup_logging, _adopt_the_pools_log),  # any receiver keeps Celery from replacing the handlers
        (signals.worker_process_init, _volunteer_for_the_oom_killer),
        (signals.worker_ready, watchdog.watch_slots),
        (signals.worker_shutting_down, control.drain),
    ):
        event.connect(lambda action=action, **_: action(), weak=False)
    worker = create_app(settings, control).Worker(
        pool_cls=Pool,
        concurrency=settings.workers,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    gc.freeze()  # a collection in a slot would otherwise copy the pages that it shares with this process
    gc.enable()
    worker.start()
    return int(worker.exitcode or 0) if control.is_draining else 1
