using System.Diagnostics.CodeAnalysis;

namespace Kdbus.Tests.Differential;

/// <summary>A call that runs beside the program: on a thread of its own if it blocks, and otherwise as a task.</summary>
[SuppressMessage("Design", "CA1001", Justification = "A source without a timer or a wait handle holds nothing.")]
internal sealed class OpenCall
{
    private readonly CancellationTokenSource _cancellation = new();
    private readonly Task<string> _outcome;

    public OpenCall(
        World world, Peer caller, int label, Address to, Content content, Form form, SendOptions options,
        bool isCancelled = false)
    {
        Caller = caller;
        Destination destination = to.In(world);
        world.Calls.NoteMade(label, content);
        if (isCancelled)
            _cancellation.Cancel();
        CancellationToken token = _cancellation.Token;
        Message Call() => caller.Bus.Call(destination, content.PayloadFor(label, world), options, token);
        _outcome = form == Form.Blocking
            ? Threads.Start(() => Outcome.Of(() => Read(Call())))
            : ReadAsync(caller.Bus.CallAsync(destination, content.PayloadFor(label, world), options, token).AsTask());
    }

    public Peer Caller { get; }

    public bool HasEnded => _outcome.IsCompleted;

    public bool EndsWithin(TimeSpan patience) => _outcome.Wait(patience);

    public string Wait() => _outcome.Result;

    public string CancelAndWait()
    {
        _cancellation.Cancel();
        return Wait();
    }

    private static Task<string> ReadAsync(Task<Message> calling) => calling.ContinueWith(
        ended => Outcome.Of(() => Read(ended.GetAwaiter().GetResult())),
        CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default);

    private static string Read(Message reply)
    {
        using (reply)
            return Outcome.Describe(reply);
    }
}
