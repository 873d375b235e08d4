using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Memory;
using Kdbus.Core.Collections;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Emulates the kernel module for the processes under one seccomp filter. A trapped call is answered here if it concerns a
/// node or a handle of this broker, and is otherwise passed on to the kernel.
/// </summary>
internal sealed class Supervisor : IEventSource
{
    private readonly EventLoop _loop;
    private readonly ILogger _log;
    private readonly BufferPool _buffers;
    private readonly BufferTrimmer _trimmer;
    private readonly IoctlCaller _caller;
    private readonly NodeOpener _opener;
    private readonly HashSet<string> _loggedProblems = [];
    private Registration _registration;

    /// <summary>Takes over the listener.</summary>
    public Supervisor(IoctlContext context, SeccompListener listener)
    {
        (_loop, _log, _trimmer, Listener) = (context.Loop, context.Log, context.Trimmer, listener);
        (_buffers, Handles) = (context.Commands.Domain.Resources.Buffers, new HandleTable(_loop));
        (_caller, _opener) = (new IoctlCaller(_loop, context.Inspector, this), new NodeOpener(context, this));
    }

    public SeccompListener Listener { get; private set; }

    public HandleTable Handles { get; }

    /// <summary>Starts to answer trapped calls. Call this on the loop's thread.</summary>
    public void Start()
    {
        Handles.Open();
        Listener.PreferSameCore();
        _loop.Register(Listener.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch a seccomp listener");
    }

    /// <summary>Logs one of the <see cref="IoctlProblems"/> once, however often programs run into it.</summary>
    public void LogProblem(int threadId, string problem)
    {
        if (_loggedProblems.Add(problem))
            _log.CannotServe(threadId, problem);
    }

    public void OnEvents(PollEvents events)
    {
        if ((events & PollEvents.Readable) == 0)
        {
            // The last process under the filter has gone.
            Close();
            return;
        }
        if (!Listener.TryReceive(out TrappedCall call))
            return;

        // A program expects each close that has returned to have taken effect.
        Handles.CloseAbandoned();
        _caller.Begin(call);
        TrapKind kind = TrapRules.KindOf(call, out bool isForeign);
        bool isOurs = kind switch
        {
            TrapKind.Ioctl => TryRunCommand(call),
            TrapKind.Map => TryMap(call),
            _ => _opener.TryOpen(call, kind, isForeign, _caller),
        };
        if (!isOurs)
            Listener.Continue(call.Id);
        _caller.End();
    }

    public void Close()
    {
        Handles.Close();
        _loop.Close(ref _registration);
        Listener = new SeccompListener(Descriptor.None);
    }

    private bool TryRunCommand(in TrappedCall call)
    {
        SystemResult found = Handles.Find(call.ThreadId, (int)call.Arguments[0], out IoctlHandle? handle);
        if (found.Error == SystemError.AccessDenied)
            LogProblem(call.ThreadId, IoctlProblems.CannotLookInside);
        long allocated = _buffers.AllocatedBytes;
        handle?.Run(call, _caller);

        // Routing has copied a large payload, and there may be no socket peer whose traffic would have that memory freed.
        if (_buffers.AllocatedBytes > allocated)
            _trimmer.TrimWhenIdle(isBusy: true);
        return handle is not null;
    }

    private bool TryMap(in TrappedCall call)
    {
        Handles.Find(call.ThreadId, (int)call.Arguments[4], out IoctlHandle? handle);
        if (handle is not null)
            PoolMapper.Start(_loop, this, call, handle);
        return handle is not null;
    }
}
