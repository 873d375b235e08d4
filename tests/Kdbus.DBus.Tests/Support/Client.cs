namespace Kdbus.DBus.Tests;

/// <summary>An authenticated connection. It reads only when asked to, and keeps what it passes over in order.</summary>
internal sealed class Client : Link
{
    /// <summary>Round trips that only wait have serials from here on, so that eavesdroppers can leave them out.</summary>
    private const uint FirstBarrier = 1 << 30;

    private readonly Queue<Wire> _inbox = [];
    private uint _serial;
    private uint _barrier = FirstBarrier;

    public Client(string path, bool takesDescriptors) : base(path)
    {
        Write($"\0{Login}\r\n{(takesDescriptors ? "NEGOTIATE_UNIX_FD\r\n" : "")}BEGIN\r\n");
        Assert.StartsWith("OK ", ReadLine());
        if (takesDescriptors)
            Assert.Equal("AGREE_UNIX_FD", ReadLine());
    }

    public string Name { get; private set; }

    public static bool IsBarrier(Wire message) =>
        message is { Destination: Driver, Serial: >= FirstBarrier } or { Sender: Driver, ReplySerial: >= FirstBarrier };

    public Client Hello()
    {
        Name = Get<string>("Hello");
        Drain();
        return this;
    }

    /// <summary>Returns the message with its serial.</summary>
    public Wire Send(Wire message)
    {
        message = message.Serial == 0 ? message with { Serial = ++_serial } : message;
        Write(message.Encode(), message.Descriptors);
        return message;
    }

    /// <summary>Sends, and waits until the bus has dealt with the message.</summary>
    public void Post(Wire message)
    {
        Send(message);
        Sync();
    }

    public Wire Next() => _inbox.TryDequeue(out Wire message) ? message : Receive();

    public Wire ReplyTo(Wire call)
    {
        uint serial = Send(call).Serial;
        Wire message;
        while (!((message = Receive()).IsReply && message.ReplySerial == serial && (Name is null || message.Destination == Name)))
            _inbox.Enqueue(message);
        return message;
    }

    /// <summary>Calls the driver, and gives the reply as text.</summary>
    public string Ask(string method, params object[] arguments) => $"{ReplyTo(DriverCall(method, arguments))}";

    public T Get<T>(string method, params object[] arguments)
    {
        Wire reply = ReplyTo(DriverCall(method, arguments));
        Assert.True(reply.Kind == Kind.Return, $"{method} gave {reply}");
        return (T)Assert.Single(reply.Arguments);
    }

    public Dictionary<string, object> GetTable(string method, params object[] arguments) =>
        Get<object[]>(method, arguments).Cast<object[]>()
            .ToDictionary(pair => (string)pair[0], pair => pair[1] is Variant variant ? variant.Value : pair[1]);

    public Client Owning(string name, uint flags = 0)
    {
        Assert.Contains(Ask("RequestName", name, flags), new[] { "(1)", "(2)" });
        Drain();
        return this;
    }

    public Client Matching(params string[] rules)
    {
        foreach (string rule in rules)
            Assert.Equal("()", Ask("AddMatch", rule));
        return this;
    }

    public Client Monitoring(params string[] rules)
    {
        Assert.Equal("()", Ask("Monitoring.BecomeMonitor", rules.ToList(), 0u));
        Assert.Equal($"NameLost('{Name}')", $"{Next()}");
        return this;
    }

    /// <summary>All that the bus has routed to this client so far.</summary>
    public Wire[] Drain()
    {
        Sync();
        Wire[] messages = [.. _inbox.Where(message => !IsBarrier(message))];
        _inbox.Clear();
        return messages;
    }

    public void Expect(params string[] messages) => Assert.Equal(messages, Drain().Select(message => $"{message}"));

    /// <summary>Closes another client, and waits until the bus has noticed.</summary>
    public void SeeOff(Client other)
    {
        other.Dispose();
        Patience.Until(() => Barrier("NameHasOwner", other.Name).Arguments is [false], $"{other.Name} has gone");
    }

    private void Sync() => Assert.Equal(Kind.Return, Barrier("GetId").Kind);

    private Wire Barrier(string method, params object[] arguments) =>
        ReplyTo(DriverCall(method, arguments) with { Serial = ++_barrier });

    private Wire Receive() => ReadMessage() ?? throw new EndOfStreamException($"The bus hung up on {Name}");
}
