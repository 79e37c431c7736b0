"""What a link does to a frame.

`sim` runs this code for every link. On Mininet the *delay line*, a process that frames pass
through, runs it for whatever the kernel cannot do.

    frame ──► queue ──► token bucket ──► loss ──► delay and jitter ──► the far end
              `queue`, `aqm`  `shaping`         `direction`

Nothing here has a timer. A queue is first in, first out, so when a frame is offered, the time at
which it will leave is already known, and so is whether it will be dropped.
"""
