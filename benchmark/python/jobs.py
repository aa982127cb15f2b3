"""In a module of their own, so that they travel by name as ours do."""


def increment(x):
    return x + 1


async def increment_async(x):
    return x + 1
