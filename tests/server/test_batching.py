import asyncio
from concurrent.futures import ThreadPoolExecutor

from hypothesis import given, strategies as st

from torch_smt.server.batching import Batcher
from torch_smt.server.settings import Refusal


def run(scenario, size=10):
    """Returns what the scenario returns, and the batches. The work puts texts in capitals, and fails on two."""
    batches = []

    def work(kind, texts):
        batches.append(texts)
        if "bad" in texts or "refused" in texts:
            raise ValueError if "bad" in texts else Refusal(503, "no")
        return [f"{kind}{text.upper()}" for text in texts]

    async def main():
        with ThreadPoolExecutor(1) as executor:
            batcher = Batcher(work, size, executor)
            return await scenario(lambda texts, kind="": batcher.submit(kind, texts, list(map(len, texts))))

    return asyncio.run(main()), batches


@given(st.lists(st.tuples(st.lists(st.text("xyz", min_size=1, max_size=14), max_size=8), st.sampled_from("12"))))
def test_each_request_gets_its_own_results_in_order(requests):
    async def scenario(submit):
        return await asyncio.gather(*(submit(*request) for request in requests))

    results, batches = run(scenario)
    assert results == [[f"{kind}{text.upper()}" for text in texts] for texts, kind in requests]
    assert all(len(batch) == 1 or len("".join(batch)) <= 10 for batch in batches)


def test_requests_that_arrive_together_share_a_batch():
    async def scenario(submit):
        await asyncio.gather(*(submit([text]) for text in "abcde"))

    assert run(scenario)[1] == [list("abcde")]


def test_a_short_request_passes_long_ones():
    async def scenario(submit):
        long_ones = asyncio.gather(*(submit(["long"] * 20) for _ in range(10)))
        await submit(["a"])
        await submit(["b"])
        await long_ones

    _, batches = run(scenario)
    assert len(batches) >= 100
    assert "b" in [text for batch in batches[:3] for text in batch]


def test_a_stream_of_short_requests_does_not_stop_a_long_one():
    async def scenario(submit):
        long_one = asyncio.ensure_future(submit(["long"] * 5))

        async def keep_asking():
            for _ in range(100):
                if not long_one.done():
                    await submit(["a"])

        await asyncio.gather(*(keep_asking() for _ in range(30)))

    _, batches = run(scenario)
    assert sum(batch.count("long") for batch in batches) == 5
    assert sum(batch.count("a") for batch in batches) < 1000


def test_a_failure_is_only_its_own_requests_but_a_refusal_is_not_tried_again():
    async def scenario(submit):
        failed = await asyncio.gather(submit(["a"]), submit(["bad", "b"]), submit(["c"]), return_exceptions=True)
        return failed, await asyncio.gather(submit(["d"]), submit(["refused"]), return_exceptions=True)

    ((first, bad, last), refused), batches = run(scenario)
    assert (first, type(bad), last) == (["A"], ValueError, ["C"])
    assert list(map(type, refused)) == [Refusal, Refusal]
    assert sum("d" in batch for batch in batches) == 1
