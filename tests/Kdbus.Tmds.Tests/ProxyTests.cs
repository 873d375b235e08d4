namespace Kdbus.Tmds.Tests;

/// <summary>Typed clients behind a proxy, in front of our broker and of another bus.</summary>
public abstract class ProxyTests(params string[] program) : TypedTest(program)
{
    private string ProxyPath => Folder["proxy"];

    // A typed client falls back when this fails, so any errno but ETIMEDOUT shows that it does not stall first.
    [Theory]
    [InlineData("--filter")]
    [InlineData("")]
    public void NativeConnect_ToXdgDBusProxy_IsHungUpOnInsteadOfTimingOut(string options)
    {
        using TestProcess proxy = StartProxy(options);
        Assert.Equal(Errno.ECONNRESET, NativeConnectFailure());
    }

    [Fact]
    public async Task TypedClient_BehindXdgDBusProxy_UsesTheSocket()
    {
        using TestProcess proxy = StartProxy("");
        await ConnectAsync(Name);
        await ConnectThroughProxyAsync();
    }

    [Fact]
    public async Task TypedClient_BehindAFilteringXdgDBusProxy_UsesTheSocketAndObeysTheFilter()
    {
        const string Hidden = "com.example.Hidden";
        await ConnectAsync(Name);
        var hidden = await ConnectAsync(Hidden);
        using TestProcess proxy = StartProxy($"--filter --talk={Name}");

        TypedPeer sandboxed = await ConnectThroughProxyAsync();
        await Assert.ThrowsAsync<DBusErrorReplyException>(() => sandboxed.CallAsync(Hidden, "Note", "by name"));
        await Assert.ThrowsAsync<DBusErrorReplyException>(() => sandboxed.CallAsync(hidden.Id, "Note", "by ID"));
        Assert.Empty(hidden.Seen);
    }

    [Fact]
    public async Task TypedClient_BehindARelayOfBytes_UsesTheSocketWithoutTimingOut()
    {
        using var relay = new ByteRelay(ProxyPath, Folder["bus"]);
        Assert.NotEqual(Errno.ETIMEDOUT, NativeConnectFailure());
        await ConnectAsync(Name);
        await ConnectThroughProxyAsync();
    }

    private Errno NativeConnectFailure() => Assert.Throws<BusException>(() => BusConnection.Connect(ProxyPath)).Errno;

    private async Task<TypedPeer> ConnectThroughProxyAsync()
    {
        TypedPeer client = await ConnectAsync(address: $"unix:path={ProxyPath}");
        Assert.Null(client.Native);
        Assert.Equal("through", await client.CallAsync(Name, "Echo", "through"));
        return client;
    }

    private TestProcess StartProxy(string options)
    {
        // Once it listens, it writes one byte to that descriptor. It ends when nobody reads there any more.
        var proxy = new TestProcess(
            "sh", "-c", $"xdg-dbus-proxy --fd=1 \"$@\" {options} | (head -c 1; echo; cat)", "-", Address, ProxyPath);
        Assert.True(proxy.ReadLine() == "x", proxy.Log);
        return proxy;
    }

    public class OnKdbus() : ProxyTests(KdbusDaemon);

    public class OnDBusDaemon() : ProxyTests("dbus-daemon");
}
