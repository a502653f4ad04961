"""The msnet command, with a node that records no change: the floor for what the history costs."""

from msnet.cli import main
from msnet.model.history import ChangeRecorder
from msnet.show.history.recorder import StoreRecorder

if __name__ == "__main__":
    StoreRecorder.begin = ChangeRecorder.begin
    main()
