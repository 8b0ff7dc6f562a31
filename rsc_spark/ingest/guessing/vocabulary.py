"""The words that column names are made of, by meaning.

The English words of each meaning come first. They are followed by German, Dutch, French, Spanish, Portuguese, Italian,
Polish, Turkish, Indonesian, Russian, Chinese, Japanese and Korean. Case, accents and plural endings do not matter.
"""

WORDS = {
    # What a sequence belongs to.
    "person": """customer cust client user usr uid member household account patient subject person visitor shopper buyer
        profile student learner player subscriber donor guest passenger cardholder loyalty distinct actor
        kunde benutzer nutzer mitglied klant gebruiker utilisateur acheteur cliente usuario paciente socio comprador
        utente paziente klient uzytkownik musteri kullanici hasta pelanggan pengguna pembeli pasien
        клиент покупатель пользователь пациент 客户 用户 会员 顾客 买家 患者 顧客 会員 ユーザー 고객 회원 사용자""",
    "contact": "email mail phone correo courriel telefon telefono telephone",
    "case": "case trace sequence journey incident fall vorgang dossier caso",
    "visit": """session visit encounter admission hadm stay device cookie anonymous ip pid host node thread card
        sitzung sesion sessao sessione visite visita сессия 会话 セッション 세션""",
    "order": """order invoice transaction txn trans basket cart receipt ticket bill purchase po
        bestell bestellung auftrag rechnung bestelling commande facture pedido factura compra venta venda vente ordine
        zamowienie zamowienia siparis fatura transaksi pesanan заказ чек 订单 注文 주문""",
    # What happens.
    "product": """item product prod sku stock article goods merchandise asin upc ean isbn drug medication movie film
        book song track artist video course game dish service skill problem question lesson venue
        artikel produkt ware produit producto articulo produto prodotto articolo towar urun produk barang
        товар продукт номенклатура 商品 产品 製品 品名 상품 제품""",
    "activity": """activity event action page url uri screen task operation procedure diagnosis icd condition treatment
        touchpoint request behavior behaviour
        aktivitat ereignis aktion seite activiteit activite evenement actividad evento accion pagina atividade attivita
        zdarzenie aktivitas событие действие страница 事件 行为 活动 页面 イベント 이벤트""",
    "description": """description desc title path template concept
        bezeichnung beschreibung omschrijving libelle designation descripcion descricao descrizione opis aciklama
        наименование описание""",
    "category": """category subcategory channel department brand genre merchant
        kategorie categorie categoria kategoria kategori категория 类别 类目 品类 カテゴリ 카테고리""",
    # Words that say in what form a column names its subject.
    "id": """id key no nr nbr num number code cd ref uuid guid identifier token pseudo unique
        nummer numero codigo cod codice numer kod kodu kode nomor номер код артикул
        编号 编码 号 番号 コード 번호 코드""",
    "name": "name label naam nom nombre nome nazwa adi nama имя название 名称 名 명",
    "kind": "type typ tipo tipe jenis тип 类型",
    "line": "line position pos ligne linea",
    "joint": "of the de del do da du di la le at on float str",
    # Words for a property of the subject, which is not the subject itself.
    "status": "status state stage phase statut estado stato статус 状态",
    "rating": "rating star bewertung",
    "property": """city country region zip postal postcode address street segment group class tier level
        gender sex age size color colour weight length width height score review comment note message currency
        method mode source medium version agent browser platform language flag is has cohort lifecycle reason unit
        row index unnamed latitude longitude lat lon lng store shop branch seller vendor supplier resource
        employee staff cashier manager
        land stadt ort pays ville pais ciudad cidade citta kota город 城市""",
    # When it happens.
    "time": """time timestamp datetime ts tstamp when epoch unix utc clock hhmm hhmmss
        zeit zeitpunkt zeitstempel uhrzeit tijd heure horodatage hora ora czas saat waktu время
        时间 日時 時刻 시간 일시""",
    "date": "date dt datum fecha data tarih tanggal tgl дата 日期 日付 날짜 일자",
    "start": "start started begin created occurred ordered placed admit beginn debut inicio",
    "other time": """end ended stop updated modified ship shipped delivery delivered due required expiry expires birth
        dob death signup registration registered joined cancelled canceled fulfilled approved estimated first last
        release
        ende versand liefer geburt fin livraison naissance entrega envio nacimiento nascimento""",
    "duration": "duration spent dwell taken latency response wait waiting runtime uptime timeout dauer duree duracion",
    "countdown": "ago recency recent until remaining reverse",
    "step": "step seq rank turn period schritt etape paso",
    "year": "year yr jahr jaar annee ano anno rok yil tahun год 年",
    "month": "month monat maand mois mes mese miesiac bulan месяц 月",
    "week": "week woche semaine semana",
    "day": "day tag dag jour dia giorno dzien gun hari день 日",
    "hour": "hour hr stunde",
    "minute": "minute",
    "second": "second sec sekunde",
    "fraction": "millisecond millis ms msec microsecond micros usec nanosecond nanos",
    # What it is worth.
    "amount": """value amount amt revenue sales spend turnover gmv
        betrag umsatz wert bedrag omzet montant valeur importe monto valor ingresos importo valore kwota wartosc tutar
        nilai сумма выручка стоимость 金额 销售额 金額 売上 금액 매출""",
    "total": "total subtotal sum gesamt summe totaal totale toplam итого 总价 合計",
    "profit": "profit margin gewinn marge ganancia lucro прибыль 利润",
    "cost": "cost charge fee expense payment paid fare kosten cout costo custo biaya",
    "price": """price unitprice preis prijs prix precio preco prezzo cena fiyat harga
        цена 单价 价格 単価 価格 단가 가격""",
    "quantity": """quantity qty units menge anzahl aantal quantite qte cantidad unidades quantidade qtd qtde quantita
        ilosc adet miktar jumlah количество 数量 수량""",
    "each": "each per net gross base einzel stuck unitaire unitario satuan birim",
    "adjustment": """tax vat discount disc coupon shipping freight tip refund refunded balance outstanding compare list
        original cumulative lifetime average avg rate percent pct coverage count
        steuer mwst rabatt remise tva descuento desconto iva frete sconto diskon скидка 折扣""",
}
