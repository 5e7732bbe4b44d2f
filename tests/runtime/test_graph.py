"""The walk through a graph of steps, in this process and with another."""

import os
from pathlib import Path

import pandas as pd
import pytest

from bareme.runtime.graph import Graph
from bareme.runtime.pool import pool_of
from bareme.runtime.workers import Task


def test_a_step_waits_for_what_it_needs_and_the_first_added_goes_first():
    graph = Graph()
    made = []

    async def step(name, *needs):
        given = [await need for need in needs]
        await graph.start(name, made.append, name)
        return name + "".join(given)

    pictures = graph.add(step("p"), last=True)
    first = graph.add(step("a"))
    second = graph.add(step("b", first))
    graph.add(step("c"))
    end = graph.add(step("d", second, pictures))
    graph.walk()
    assert (made, end.value) == (["a", "b", "c", "p", "d"], "dbap")


def test_a_tasks_error_goes_to_its_step_and_a_steps_error_closes_the_others():
    graph = Graph()
    closed = []

    async def waiting():
        try:
            await failing
        finally:
            closed.append(True)

    async def dividing():
        await graph.start("dividing", divmod, 1, 0)

    graph.add(waiting())
    failing = graph.add(dividing())
    with pytest.raises(ZeroDivisionError):
        graph.walk()
    assert closed == [True]


def test_steps_that_wait_for_each_other_are_an_error_and_no_hang():
    graph = Graph()

    async def waiting():
        await step

    step = graph.add(waiting())
    with pytest.raises(RuntimeError, match="wait for each other"):
        graph.walk()


def where(parent, book, fault):
    if os.getpid() != parent and fault == "dies":
        os._exit(1)
    if fault == "raises":
        raise ValueError("its own error")
    return os.getpid(), int(book["rows"].n.sum()), id(book["rows"])


def test_other_processes_share_the_tasks_and_their_death_costs_nothing(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    rows = pd.DataFrame({"n": [1, 2]})
    with pool_of(2) as pool:
        books = [pool.share({"rows": rows, "role": role}, [rows]) for role in "ab"]

        def sent(book, fault=""):
            pool.news.clear()
            pool.submit(task := Task("", where, (os.getpid(), book, fault)))
            assert pool.news.wait(120)
            if not task.done:
                pool.work(lambda title: None)
            return task

        first, second = (sent(book).value for book in books)
        assert first == second  # Down to the one copy of the rows.
        assert first[0] != os.getpid()
        assert str(sent(books[0], "raises").error) == "its own error"
        assert sent(books[1]).value[:2] == first[:2]
        assert sent(books[0], "dies").value[:2] == (os.getpid(), 3)
