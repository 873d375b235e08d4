using System.Runtime.InteropServices;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// The synchronous SENDs of one handle. Waiting is just an ioctl that has not been answered yet, so it holds up nobody else.
/// A wait that a signal interrupts stays here, with its outcome if that comes meanwhile, until the SEND is repeated.
/// </summary>
internal sealed class SyncCalls(EventLoop loop, ProcessInspector inspector, Supervisor supervisor, IoctlHandle handle)
{
    private readonly List<SyncCall> _calls = [];
    private readonly Stack<SyncCall> _spares = new();
    private readonly DescriptorInstaller _installer = new(supervisor);
    private ulong _lastToken;

    /// <summary>The token of the next call that waits.</summary>
    public WaitToken NextToken => new(_lastToken + 1);

    public SyncCall? FindInterrupted(ulong cookie)
    {
        foreach (SyncCall call in _calls)
        {
            if (call.Waiter is null && call.Cookie == cookie)
                return call;
        }
        return null;
    }

    /// <summary>Leaves a thread blocked, for a new call or for the one that it resumes.</summary>
    public void Block(in TrappedCall trapped, IoctlCaller caller, ulong cookie)
    {
        SyncCall? call = caller.ResumedCall;
        if (call is null)
        {
            call = _spares.TryPop(out SyncCall? spare) ? spare : new SyncCall(loop, inspector, supervisor, this);
            (call.Token, call.Cookie) = (new WaitToken(++_lastToken), cookie);
            _calls.Add(call);
        }
        call.BeginWait(new Waiter(trapped.Id, trapped.ThreadId, trapped.Arguments[2]), caller.TakeCancelWatch(call.Token));
        if (call.Outcome is not null)
            Finish(call);
    }

    public void End(WaitToken token, Refusal outcome, QueuedMessage? reply)
    {
        int index = 0;
        while (_calls[index].Token != token)
            index++;
        SyncCall call = _calls[index];
        (call.Outcome, call.Reply) = (outcome, reply);

        // Repeating a SEND after its deadline or a disconnect gives the same outcome without our help.
        if (call.Waiter is not null || outcome is Refusal.TimedOut or Refusal.Disconnected or Refusal.Canceled)
            Finish(call);
        else if (_calls.Count > 2 * handle.Inbox!.Owner.Limits.CallsPerConnection)
            Finish(_calls.Find(kept => kept.Outcome is not null)!);
    }

    /// <summary>Ends the call of a thread that was killed.</summary>
    public void Abandon(SyncCall call) => handle.Core.CancelWait(call.Token);

    /// <summary>Discards the outcomes that were kept for interrupted calls.</summary>
    public void DiscardKept() => _calls.FindAll(call => call.Outcome is not null).ForEach(Finish);

    private void Finish(SyncCall call)
    {
        if (call.Waiter is Waiter waiter && supervisor.Listener.IsHeld(waiter.Trap))
        {
            Refusal outcome = call.Reply is QueuedMessage reply ? HandOver(reply, waiter) : call.Outcome!.Value;
            supervisor.Listener.Answer(waiter.Trap, (int)outcome.ToErrno());
        }
        else if (call.Reply is QueuedMessage unwanted)
        {
            handle.Inbox!.Discard(unwanted);
        }

        call.EndWait();
        (call.Outcome, call.Reply) = (null, null);
        _calls.Remove(call);
        _spares.Push(call);
    }

    private Refusal HandOver(QueuedMessage reply, Waiter waiter)
    {
        _installer.Trap = waiter.Trap;
        MessageInfo info = handle.Inbox!.HandOver(reply, _installer);
        ReadOnlySpan<byte> bytes = MemoryMarshal.AsBytes(new ReadOnlySpan<MessageInfo>(in info));
        if (!RemoteMemory.Write(waiter.ThreadId, waiter.CommandAddress + SendCommand.ReplyOffset, bytes).Failed)
            return Refusal.None;
        handle.Inbox.Pool.ReleaseByClient(info.Offset, everyHold: true);
        return Refusal.BadAddress;
    }

    private sealed class DescriptorInstaller(Supervisor supervisor) : IDescriptorInstaller
    {
        public TrapId Trap { get; set; }

        public int Install(FileSet files, FileToken file) => IoctlCaller.Install(supervisor.Listener, Trap, file);
    }
}
