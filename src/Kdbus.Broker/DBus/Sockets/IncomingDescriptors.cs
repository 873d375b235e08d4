using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Resources;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// Holds the descriptors that arrive before the end of their message. They are charged to the client meanwhile, and it has a
/// limited time to finish that message.
/// </summary>
internal sealed class IncomingDescriptors : ITimerTarget
{
    private readonly DBusClient _client;
    private readonly Queue<Descriptor> _descriptors = new();
    private readonly LoopTimer _timeout;

    // How many of the oldest have been closed, because the account had no room for them.
    private int _discarded;

    public IncomingDescriptors(EventLoop loop, DBusClient client) =>
        (_client, _timeout) = (client, new LoopTimer(loop, this));

    public int Count => _discarded + _descriptors.Count;

    private Account Account => _client.Socket.Account!;

    public void Add(ReadOnlySpan<Descriptor> descriptors)
    {
        foreach (Descriptor descriptor in descriptors)
            _descriptors.Enqueue(descriptor);
        Account.HeldDescriptors.Add(descriptors.Length);
    }

    /// <summary>
    /// Takes the descriptors of one message. If some were discarded the set is short, and the message must be refused.
    /// </summary>
    public FileSet Take(int count)
    {
        int missing = Math.Min(count, _discarded);
        _discarded -= missing;
        _timeout.Cancel();
        return Dequeue(count - missing);
    }

    /// <summary>
    /// Enforces the limits on descriptors that still wait for their message. Call this after each read has been handled.
    /// </summary>
    public void CheckUnclaimed()
    {
        if (Count > _client.Bus.DBusLimits.MaxMessageUnixFds)
            _client.Drop("it sent more descriptors than a message may have (max_message_unix_fds)");
        else if (Count > 0 && !_timeout.IsSet)
            _timeout.SetMilliseconds(_client.Bus.DBusLimits.PendingFdTimeout);

        // Other clients may have filled the account, so this one loses its message and not its connection.
        if (_descriptors.Count > 0 && Account.HeldDescriptors.IsOver(_client.Bus.Domain.Limits.HeldDescriptorsPerUser))
        {
            _discarded = Count;
            Dequeue(_descriptors.Count).Release();
        }
    }

    public void OnTimer() =>
        _client.Drop("it sent descriptors, and not in time the message that they belong to (pending_fd_timeout)");

    public void Close() => Take(Count).Release();

    private FileSet Dequeue(int count)
    {
        var files = FileSet.Create(_client.Bus.Resources, Account);
        for (int i = 0; i < count; i++)
            files.AddDescriptor(new FileToken(_descriptors.Dequeue().Number));
        Account.HeldDescriptors.Remove(count);
        return files;
    }
}
