using System.Collections.Concurrent;
using System.Threading.Channels;

namespace Kdbus.Tmds.Tests;

/// <summary>A Tmds connection that serves a few methods, each with one string, and notes what it receives.</summary>
internal sealed class TypedPeer : KdbusConnectionOptions, IPathMethodHandler
{
    /// <summary>Too long for the lane by which a short call has come.</summary>
    public const int LongReply = 40_000;

    private const string Interface = "com.example.Test";

    private readonly Channel<(string Sender, string Text)> _notes = Channel.CreateUnbounded<(string, string)>();

    public TypedPeer(string address) : base(address) => Connection = new DBusConnection(this);

    public DBusConnection Connection { get; }

    public string Id => Connection.UniqueName;

    /// <summary>Null on a socket.</summary>
    public BusConnection Native { get; private set; }

    /// <summary>The signals and the replies, in the order in which they were read.</summary>
    public ConcurrentQueue<string> Seen { get; } = new();

    public string Path => "/test";

    public bool HandlesChildPaths => false;

    public async Task StartAsync(string name)
    {
        await Connection.ConnectAsync();
        Connection.AddMethodHandler(this);
        await Connection.AddMatchAsync(
            new global::Tmds.DBus.Protocol.MatchRule { Type = MessageType.Signal, Interface = Interface },
            (signal, _) => Note(signal),
            _ => { },
            emitOnCapturedContext: false);
        if (name is not null)
            await Connection.RequestNameAsync(name);
    }

    public Task<(string Sender, string Text)> NextNoteAsync() => _notes.Reader.ReadAsync().AsTask().WaitAsync(Patience.Limit);

    public Task<string> CallAsync(string to, string member, string text = "", MessageFlags flags = MessageFlags.None) =>
        Connection.CallMethodAsync(NewCall(to, member, text, flags), (reply, _) => See(reply)).WaitAsync(Patience.Limit);

    public void Tell(string to, string text) =>
        Connection.TrySendMessage(NewCall(to, "Note", text, MessageFlags.NoReplyExpected));

    public void Emit(string to, string text, bool withDescriptor = false)
    {
        MessageWriter writer = Connection.GetMessageWriter();
        writer.WriteSignalHeader(to, Path, Interface, "Changed", withDescriptor ? "sh" : "s");
        Connection.TrySendMessage(Finish(ref writer, text, withDescriptor));
    }

    /// <summary>Calls until both ends have a lane open.</summary>
    public async Task OpenLaneAsync(TypedPeer service)
    {
        using var limit = new CancellationTokenSource(Patience.Limit);
        while (!Array.Exists(Native.Lanes.Active, lane => lane.Peer == service.Native.Id && lane.IsOpen))
            await CallAsync(service.Id, "Echo").WaitAsync(limit.Token);
        await CallAsync(service.Id, "Echo");
        Seen.Clear();
    }

    public ValueTask HandleMethodAsync(MethodContext context)
    {
        (string member, string text) = (context.Request.MemberAsString, context.Request.GetBodyReader().ReadString());
        if (member is "Note" or "Hang")
        {
            Note(context.Request);
            context.DisposesAsynchronously = member == "Hang";
            return default;
        }
        if (member == "Surround")
            Emit(null, "before");
        else if (member.StartsWith("Surround", StringComparison.Ordinal))
            Emit(context.Request.SenderAsString, "before");
        MessageWriter writer = context.CreateReplyWriter(member == "GiveFile" ? "sh" : "s");
        string answer = member == "SurroundLongReply" ? text.PadRight(LongReply) : text;
        context.Reply(Finish(ref writer, answer, withDescriptor: member == "GiveFile"));
        if (member.StartsWith("Surround", StringComparison.Ordinal))
            Emit(context.Request.SenderAsString, "after");
        return default;
    }

    protected override async ValueTask<SetupResult> SetupAsync(CancellationToken cancellationToken)
    {
        SetupResult setup = await base.SetupAsync(cancellationToken);
        Native = (setup.ConnectionStream as BusStream)?.Bus;
        return setup;
    }

    private static MessageBuffer Finish(ref MessageWriter writer, string text, bool withDescriptor)
    {
        writer.WriteString(text);
        if (withDescriptor)
            writer.WriteHandle(File.OpenHandle("/dev/null"));
        return writer.CreateMessage();
    }

    private MessageBuffer NewCall(string to, string member, string text, MessageFlags flags)
    {
        MessageWriter writer = Connection.GetMessageWriter();
        writer.WriteMethodCallHeader(to, Path, Interface, member, member == "TakeFile" ? "sh" : "s", flags);
        return Finish(ref writer, text, withDescriptor: member == "TakeFile");
    }

    private string See(global::Tmds.DBus.Protocol.Message message)
    {
        string text = message.GetBodyReader().ReadString();
        Seen.Enqueue(text);
        return text;
    }

    private bool Note(global::Tmds.DBus.Protocol.Message message) =>
        _notes.Writer.TryWrite((message.SenderAsString, See(message)));
}
