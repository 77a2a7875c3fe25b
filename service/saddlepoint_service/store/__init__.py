"""The only code that knows Redis keys. Every change of state is one Lua script, and so is atomic.

`Jobs`, `Arrays` and `Notices` serve the API's event loop, `Runs` the workers, and `Bulk` whoever moves large data.
"""
