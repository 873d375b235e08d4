using System.Runtime.InteropServices;
using System.Text.Json;

namespace Kdbus.TestPeer;

/// <summary>What a test can have its peer do.</summary>
internal sealed partial class Roles : IDisposable
{
    private const string Done = "ok";

    private BusConnection _connection;
    private OwnedBus _bus;

    public string Play(string[] order) => order switch
    {
        ["connect", string path] => Connect(path, new() { Description = "test-peer", ReceiveMetadata = MetadataKinds.All }),
        ["connect-plain", string path] => Connect(path, new()),
        ["monitor", string path] => Connect(path, new() { Kind = ConnectionKind.Monitor }),
        ["make-bus", string domain, string name] => (_bus = OwnedBus.Create(name, new() { DomainPath = domain })).EndpointPath,
        ["own", string name] => Do(() => _connection.AcquireName(name)),
        ["send", string name] => Do(() => _connection.Send(name, "hello")),
        ["start-send", string name] => Do(() => _ = _connection.SendAsync(name, "hello").AsTask()),
        ["set-users", .. string[] ids] => Do(() => ThreadIdentity.SetUsers(ids)),
        ["set-groups", .. string[] ids] => Do(() => ThreadIdentity.SetGroups(ids)),
        ["join-group", string id] => Do(() => ThreadIdentity.JoinGroup(id)),
        ["receive-sender"] => ReceiveSender(),
        ["send-from-thread", string name, string threadName] => SendFromThread(name, threadName),
        ["send-and-exec", string name, string program] => SendAndExec(name, program),
        ["call", string name] => Do(() => _connection.Call(name, "hello").Dispose()),
        ["receive"] => ReceiveMetadata(),
        _ => throw new ArgumentException($"Unknown order: {string.Join(' ', order)}"),
    };

    public void Dispose()
    {
        _connection?.Dispose();
        _bus?.Dispose();
    }

    private static string Do(Action action)
    {
        action();
        return Done;
    }

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int execv(string path, string[] arguments);

    [LibraryImport("libc")]
    private static partial int gettid();

    private string Connect(string path, ConnectOptions options) => Do(() => _connection = BusConnection.Connect(path, options));

    /// <summary>Answers with the ID of the thread.</summary>
    private string SendFromThread(string name, string threadName)
    {
        int id = 0;
        var thread = new Thread(() => (id, _) = (gettid(), _connection.Send(name, "hello"))) { Name = threadName };
        thread.Start();
        thread.Join();
        return $"{id}";
    }

    /// <summary>Does not wait for the broker, and does not answer.</summary>
    private string SendAndExec(string name, string program)
    {
        _ = _connection.SendAsync(name, "last words").AsTask();
        return $"exec failed with {execv(program, [program, null])}";
    }

    private string ReceiveSender()
    {
        using Message message = _connection.Receive();
        return $"{message.GetSenderAtConnect()}";
    }

    /// <summary>Leaves a call unanswered.</summary>
    private string ReceiveMetadata()
    {
        using Message message = _connection.Receive();
        return JsonSerializer.Serialize(message.Metadata);
    }
}
